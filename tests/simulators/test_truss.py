import numpy as np
import pytest

from rpce_simulators.truss import TRUSSES_PER_SOLVE, WARREN, Truss, deflection, shape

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


def test_the_shape_matches_the_unit_load_method_at_every_node():
    balance = np.zeros((13, 2, 26))  # of each joint, under 23 bar forces and 3 reactions
    spans = [np.subtract(WARREN.nodes[b], WARREN.nodes[a]) for a, b in WARREN.bars]
    lengths = np.linalg.norm(spans, axis=1)
    for bar, (a, b) in enumerate(WARREN.bars):
        balance[a, :, bar], balance[b, :, bar] = np.outer([1, -1], spans[bar] / lengths[bar])
    for reaction, support in enumerate(WARREN.supports, 23):
        balance[*support, reaction] = 1
    unit = -np.linalg.inv(balance.reshape(26, 26))[:23, 1::2]  # bar forces, for a lift at each node
    loads, rigidity = np.array([3e4, 7e4, 5e4, 1e4, 9e4, 2e4]), np.repeat([4e8, 1e8], [11, 12])
    expected = (unit[:, 1::2] @ -loads * lengths / rigidity) @ unit
    found = shape(2e11, 1e11, 2e-3, 1e-3, *loads)
    np.testing.assert_allclose(found["shape"], expected, atol=1e-12)
    assert found["deflection"] == deflection(2e11, 1e11, 2e-3, 1e-3, *loads) == found["shape"][6]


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
