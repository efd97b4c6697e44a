import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.display import share_text

CAMPAIGN = """[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
[outputs]
y = { max = 2 }
plain = {}
double = { formula = "2 * y" }
[design]
max_runs = 100
"""


def quake(x, rng):
    """A drift whose scatter is skewed, and grows with the first input."""
    scatter = (0.4 + 0.15 * np.tanh(x[:, 0])) * rng.normal(size=len(x))
    return np.exp(0.35 * x[:, 0] + 0.15 * x[:, 1] + scatter)


@pytest.mark.slow
def test_noise_is_named_in_every_view_and_more_runs_are_not_advised(bench):
    rng = np.random.default_rng(0)
    x, e = (stats.norm.ppf((rng.permutation(100) + 0.5) / 100) for _ in range(2))
    bench.write("c.toml", CAMPAIGN)
    bench.table("r.csv", "x,y,plain", np.c_[x, x + 0.7 * e, x**2])
    told = bench.run("tell", "c.toml", "r.csv").stdout
    outputs = bench.json("status", "c.toml")["outputs"]
    share = outputs["y"]["unexplained"]
    assert share == pytest.approx(0.49 / 1.49, abs=0.1)
    assert outputs["double"]["unexplained"] == pytest.approx(share, rel=0.01)
    assert outputs["plain"]["unexplained"] == 0
    assert outputs["y"]["stalled"]
    assert "--max-runs" not in told

    bench.run("report", "c.toml")
    chance = bench.run("chance", "c.toml", "y > 2")
    said = [told, bench.run("status", "c.toml").stdout, (bench.folder / "c.html").read_text()]
    said += [bench.run("sobol", "c.toml").stdout, bench.run("stats", "c.toml").stderr]
    assert all(share_text(share) in text for text in [*said, chance.stderr])
    assert "More runs will not settle it" in chance.stdout
    assert "--run" not in chance.stdout

    figures, indices = bench.json("stats", "c.toml"), bench.json("sobol", "c.toml")
    assert figures["y"]["unexplained"] == indices["y"]["unexplained"] == pytest.approx(share)
    assert rpce_loop.load("c.h5").model("y").accuracy.unexplained == pytest.approx(share)
    for name, scale in (("y", 1), ("double", 2)):
        low, high = figures[name]["std_interval"]
        assert low < scale < scale * 1.49**0.5 < high
        assert indices[name]["total_interval"]["x"][0] < 1 / 1.49
    low, high = figures["y"]["yield"]["interval"]
    assert low < stats.norm.cdf(2 / 1.49**0.5) < stats.norm.cdf(2) < high


@pytest.mark.slow
def test_a_chance_that_depends_on_noise_is_held_and_never_settled():
    rng, held = np.random.default_rng(0), []
    truth = np.mean(quake(rng.normal(size=(10**6, 2)), rng) > 3.3)
    for seed in range(3):
        learner = rpce_loop.Learner(
            [stats.norm()] * 2, goal=rpce_loop.Chance("y > 3.3"), max_runs=90, batch=40, seed=seed
        )
        while not learner.done:
            learner.tell(x := learner.ask(), quake(x, rng))
        answer = learner.answer
        assert not answer.settled
        held.append(answer.interval[0] < truth < answer.interval[1] and bool(answer.noisy))
    assert sum(held) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-6, 3e-3])
def test_slight_noise_does_not_keep_a_chance_from_settling(noise):
    rng = np.random.default_rng(0)
    learner = rpce_loop.Learner([stats.norm()] * 2, goal=rpce_loop.Chance("y > 4"), max_runs=80)
    while not learner.done:
        x = learner.ask()
        learner.tell(x, x.sum(axis=1) + noise * rng.normal(size=len(x)))
    assert learner.answer.settled
    assert learner.answer.probability == pytest.approx(stats.norm.sf(4 / 2**0.5), rel=0.1)


@pytest.mark.slow
def test_the_surrogates_own_error_far_out_is_not_blamed_on_slight_noise():
    """This noise adds 2.6 % to the chance, so aimed runs can still settle it."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        learner = rpce_loop.Learner([stats.norm()] * 2, goal=rpce_loop.Chance("y > 5.5"), seed=seed)
        learner.tell(x := rng.normal(size=(30, 2)), x.sum(axis=1) + 0.08 * rng.normal(size=30))
        assert learner.answer.noisy is None
