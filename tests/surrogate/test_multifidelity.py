import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from rpce_loop import Periodic
from rpce_loop.analysis.model import Model
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.gp.cokriging import lower_fidelities_of
from rpce_loop.surrogate.multifidelity import LowFidelityModel, LowFidelityRuns
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from workbench import ROOT, design, r_squared

DISTRIBUTIONS = [stats.uniform()] * 2
INPUTS = as_inputs(DISTRIBUTIONS)
FEW, MANY, FRESH = (
    design(DISTRIBUTIONS, 12),
    design(DISTRIBUTIONS, 70, 1),
    design(DISTRIBUTIONS, 500, 2),
)


def wavy(x):
    return 3 + np.sin(7 * x[:, 0]) * np.cos(5 * x[:, 1])


def fitted(few=FEW, **cheap):
    runs = Runs(INPUTS, few, wavy(few))
    runs.cheaper = tuple(
        (level, Runs(INPUTS, x, y, basis_of=lambda _: runs.basis))
        for level, (x, y) in cheap.items()
    )
    return Model.fitted(runs, Settings())


def used(model):
    return {kernel.source for _, base in model.stack.active for kernel in lower_fidelities_of(base)}


@pytest.mark.parametrize(
    "biased",
    [
        lambda x: 0.5 * wavy(x) + x[:, 0],
        lambda x: 1e6 * wavy(x) * (1 + 0.3 * x[:, 1]),
        lambda x: -wavy(x) - 40,
    ],
)
def test_a_biased_level_at_other_points_does_most_of_the_work(biased):
    model = fitted(coarse=(MANY, biased(MANY)))
    assert r_squared(model.predict(FRESH), wavy(FRESH)) > 0.995
    assert r_squared(fitted().predict(FRESH), wavy(FRESH)) < 0.8


@pytest.mark.slow
def test_a_useless_level_mostly_changes_nothing():
    def unchanged(seed):
        few = design(DISTRIBUTIONS, 12, seed)
        junk = MANY, np.random.default_rng(seed).normal(size=len(MANY))
        return np.array_equal(fitted(few, junk=junk).predict(FRESH), fitted(few).predict(FRESH))

    assert np.mean([unchanged(seed) for seed in range(10, 25)]) >= 0.8


def test_a_useless_level_is_passed_over_for_a_good_one():
    junk = MANY, np.random.default_rng(0).normal(size=len(MANY))
    assert used(fitted(good=(MANY, 2 * wavy(MANY)), junk=junk)) == {"good"}


def test_twins_are_held_out_together_so_a_sparse_cheap_level_cannot_flatter():
    assert fitted(coarse=(FEW, 0.5 * wavy(FEW))).accuracy.r2_dcv < 0.8


def test_the_cokriging_kernels_gradient_and_diagonal_agree_with_its_values():
    cheap = LowFidelityRuns.of("coarse", Runs(INPUTS, MANY[:20], wavy(MANY[:20])), 0)
    kernel, rng = LowFidelityModel(cheap, "local").kernel(), np.random.default_rng(0)
    z, weights = kernel.basis.standardise(FEW), np.tril(rng.normal(size=(12, 12)))
    theta = kernel.search(z, wavy(FEW)).start
    k, pullback = kernel.gram(z)(theta)
    np.testing.assert_allclose(np.tril(k), np.tril(kernel.cross(theta, z, z)), atol=1e-7)
    np.testing.assert_allclose(k.diagonal(), kernel.diagonal(theta, z), atol=1e-7)
    slopes = optimize.approx_fprime(theta, lambda t: np.sum(weights * kernel.cross(t, z, z)), 1e-6)
    np.testing.assert_allclose(pullback(weights), slopes, rtol=1e-3, atol=1e-4)


def test_an_error_in_proportion_to_a_peak_is_learned_from_runs_beside_it():
    def peak(x):
        return 1 / (0.15 + x[:, 0]) ** 2 * (2 + np.sin(5 * x[:, 1]))

    def coarse(x):
        return peak(x) / (1.8 + 0.5 * np.cos(4 * x[:, 1]))

    few = design(DISTRIBUTIONS, 16, 3)
    runs = Runs(INPUTS, few := few[few[:, 0] > 0.15], peak(few))
    runs.cheaper = (("coarse", Runs(INPUTS, MANY, coarse(MANY), basis_of=lambda _: runs.basis)),)
    model = Model.fitted(runs, Settings()).stack.base_models["difference from coarse"]
    assert r_squared(model.predict(Points(FRESH)), peak(FRESH)) > 0.99


@pytest.mark.slow
def test_twenty_fine_runs_do_not_vouch_for_the_peak_of_the_sar_study():
    table = pd.read_csv(ROOT / "benchmarks/sar_runs.csv")
    campaign, others = (table[(table.campaign == "levels") == side] for side in (True, False))
    angle = Periodic(stats.uniform(0, 360))
    inputs = as_inputs([stats.uniform(0.3, 3.7), angle, angle, stats.uniform(0.25, 1.75)])
    fine, coarse = (
        Runs(inputs, rows.iloc[:count, 2:6].to_numpy(), rows.sar.to_numpy()[:count])
        for rows, count in (
            (campaign[campaign.level == "fine"], 20),
            (campaign[campaign.level == "coarse"], 295),
        )
    )
    coarse.basis, fine.cheaper = fine.basis, (("coarse", coarse),)
    model = Model.fitted(fine, Settings(seed=1))
    true = r_squared(model.values(others.iloc[:, 2:6].to_numpy()), others.sar.to_numpy())
    assert model.is_multifidelity and model.accuracy.r2_lower < true < model.accuracy.r2_dcv
