import re

from scipy import stats

import rpce_loop
from rpce_loop.campaign.definition.campaign_file import read_definition
from rpce_loop.views.terminal.timing import fits_seconds, usual_fit_seconds


def cells(shown):
    return re.findall("<td>(.*?)</td>", shown._repr_html_())


def test_a_model_a_learner_and_a_campaign_show_a_short_table(tmp_path):
    learner = rpce_loop.Learner([stats.uniform()] * 2, method="lars")
    assert cells(learner) == []
    learner.tell(x := learner.ask(), {"<y>": 6 * x[:, 0]})
    rpce_loop.save(learner.model, tmp_path / "m.h5", "<y>")
    figures = ["3", "1.73", "0.999999", "0.999999"]
    assert cells(learner.model) == figures
    assert cells(learner) == cells(rpce_loop.load(tmp_path / "m.h5")) == ["&lt;y&gt;", *figures]
    learner.tell([[0.5, 0.5]], {"<y>": [3]})
    assert "told since" in learner._repr_html_()


def test_an_estimate_has_one_fit_for_each_batch(bench):
    bench.campaign(initial=20, batch=15, max_runs=45, method="auto")
    spec = read_definition(bench.folder / "c.toml").study
    assert fits_seconds(spec, 20, 45) == sum(usual_fit_seconds(spec, n) for n in (20, 35, 45))


def test_a_chance_that_is_only_a_bound_is_shown_as_one():
    learner = rpce_loop.Learner(
        [stats.uniform()] * 2, goal=rpce_loop.Chance("y > 9"), method="lars"
    )
    learner.tell(x := learner.ask(), x.sum(axis=1))
    bound, shown = learner.answer.probability, learner._repr_html_()
    assert f"probability (only a bound): {bound:.4g}<" in shown
    assert "settled: False" in shown
