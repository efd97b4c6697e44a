import numpy as np
import pytest

from rpce_simulators.truss import TRUSSES_PER_SOLVE, Truss, deflection

FAN = Truss(
    nodes=((0, 0), (-3, 4), (0, 4), (3, 4)),
    bars=((0, 1), (0, 2), (0, 3)),
    supports=tuple((node, axis) for node in (1, 2, 3) for axis in (0, 1)),
)


def test_deflection_matches_virtual_work():
    means = np.array([2.1e11, 2.1e11, 2e-3, 1e-3, *[5e4] * 6])
    x = means[:, None] * np.random.default_rng(0).uniform(0.5, 2, (10, TRUSSES_PER_SOLVE + 7))
    (eh, eo, ah, ao), loads = x[:4], x[4:]
    horizontal = np.array([36, 100, 140, 140, 100, 36]) @ loads / (eh * ah)
    oblique = 8**0.5 * np.array([1, 3, 5, 5, 3, 1]) @ loads / (eo * ao)
    np.testing.assert_allclose(deflection(*x), -horizontal - oblique, rtol=1e-10)


def test_a_statically_indeterminate_truss_shares_its_load_by_stiffness():
    moved = FAN.solve([7, 11, 7], [[0, -1], [0, 0], [0, 0], [0, 0]])
    assert moved[0] == pytest.approx([0, -1 / (11 / 4 + 2 * 7 / 5 * 0.8**2)])


def test_a_mechanism_is_refused():
    loose = Truss(FAN.nodes, FAN.bars[:1], FAN.supports)
    with pytest.raises(ValueError, match="mechanism"):
        loose.solve([1], np.zeros((4, 2)))


@pytest.mark.parametrize("area", [0, -1e-3, np.nan])
def test_a_bar_without_stiffness_is_refused(area):
    with pytest.raises(ValueError, match="positive"):
        deflection(2e11, 2e11, area, 1e-3, *[5e4] * 6)
