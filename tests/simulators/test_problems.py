import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from rpce_simulators import analytic, problems

KNOWN = [problems.polynomial_sum(), problems.ishigami(), problems.truss(), problems.g_function()]
ALL = [*KNOWN, problems.borehole(), problems.varied_dimension(21)]


def draw(problem, n):
    unit = stats.qmc.Sobol(len(problem.inputs), rng=0).random(n)
    return np.column_stack([d.ppf(u) for d, u in zip(problem.inputs.values(), unit.T, strict=True)])


@pytest.mark.parametrize("problem", KNOWN, ids=lambda p: p.name)
def test_known_answers_agree_with_sampling(problem):
    y = problem(draw(problem, 2**14))
    assert y.mean() == pytest.approx(problem.mean, abs=0.003 * y.std())
    assert y.var() == pytest.approx(problem.variance, rel=0.01)
    sampled = stats.sobol_indices(
        func=lambda x: problem(x.T), n=2**13, dists=list(problem.inputs.values()), rng=0
    )
    assert sampled.first_order == pytest.approx(problem.first, abs=0.015)
    assert sampled.total_order == pytest.approx(problem.total, abs=0.015)


@pytest.mark.parametrize("problem", ALL, ids=lambda p: p.name)
def test_floats_in_any_order_give_what_arrays_give(problem):
    points = draw(problem, 4)
    for point, expected in zip(points.tolist(), problem(points), strict=True):
        value = problem.function(**dict(reversed(list(zip(problem.inputs, point, strict=True)))))
        assert isinstance(value, float)
        assert value == pytest.approx(expected, rel=1e-12)


def test_varied_dimension_matches_a_point_worked_by_hand():
    x = {"x1": 1, "x2": 2, "x3": 1, "x4": 1, "x5": 1, "x6": 2}
    expected = 3 + (-4 * 13 - 2 * 8) / 6 + np.log((2 * 13 + 20 * 8) / 18) + 4 - 1 + 2 + 2 + 8
    assert analytic.varied_dimension(**x) == pytest.approx(expected)


def test_only_x20_has_the_wider_range():
    inputs = problems.varied_dimension(41).inputs
    assert [name for name, d in inputs.items() if d.support() != (1, 2)] == ["x20"]


def test_borehole_flow_is_the_head_over_three_resistances_in_series():
    spread = np.log(2000 / 0.1) / (2 * np.pi)
    resistance = spread / 9e4 + 1400 / (np.pi * 0.1**2 * 1.1e4) + spread / 90
    flow = analytic.borehole(rw=0.1, r=2000, Tu=9e4, Hu=1050, Tl=90, Hl=760, L=1400, Kw=1.1e4)
    assert flow == pytest.approx(290 / resistance)


def test_a_gap_in_numbered_inputs_is_named():
    with pytest.raises(ValueError, match="x2 is missing"):
        analytic.g_function(x1=0.5, x3=0.5)


def test_what_runs_once_a_call_imports_neither_scipy_nor_numba():
    modules = "rpce_simulators.truss, rpce_simulators.fdtd.__main__"
    code = f"import sys, {modules}; print({{'scipy', 'numba'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
