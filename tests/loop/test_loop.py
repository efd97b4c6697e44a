import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rpce_loop
from workbench import INPUTS, design, r_squared, response

LAWS = {"a": stats.uniform(0, 2), "b": stats.uniform(1, 2)}


def outputs(x):
    return {"y": np.where(x[:, 0] > 1.9, np.nan, response(x)), "z": np.abs(x[:, 0] - x[:, 1] + 1)}


def test_a_learner_and_a_campaign_that_is_reopened_each_turn_take_the_same_path(bench):
    bench.write("c.toml", INPUTS + '[outputs]\ny = {}\nz = {}\n[surrogate]\nmethod = "lars"')
    learner = rpce_loop.Learner(LAWS, method="lars")
    for _ in range(3):
        asked = np.loadtxt(bench.run("ask", "c.toml").stdout.splitlines()[1:], delimiter=",")
        np.testing.assert_array_equal(learner.ask(), asked)
        learner.tell(asked, outputs(asked))
        bench.table("r.csv", "a,b,y,z", np.column_stack([asked, *outputs(asked).values()]))
        bench.run("tell", "c.toml", "r.csv")
    stored = bench.json("status", "c.h5")["outputs"]
    assert {n: m.accuracy.r2_lower for n, m in learner.models.items()} == {
        name: figures["r2_lower"] for name, figures in stored.items()
    }
    assert learner.history[-1][1].r2_lower == stored["z"]["r2_lower"] < stored["y"]["r2_lower"]


def test_a_learner_stops_only_when_every_output_is_good():
    learner, fresh = rpce_loop.Learner(LAWS, 0.999, method="lars"), design(LAWS, 500)
    while not learner.done:
        x = learner.ask()
        learner.tell(x, pd.DataFrame({"easy": x.sum(axis=1), "hard": np.sin(x.prod(axis=1))}))
    assert len(learner.history) > 1
    assert r_squared(learner.models["hard"].predict(fresh), np.sin(fresh.prod(axis=1))) > 0.999
    with pytest.raises(rpce_loop.InputError, match=r"several outputs.*models\['easy'\]"):
        _ = learner.model
    with pytest.raises(rpce_loop.InputError, match="told before: easy, hard"):
        learner.tell(fresh[:2], {"easy": [1, 2]})
