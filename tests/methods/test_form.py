"""The design point, against closed forms."""

import numpy as np
import pytest

from rpce_loop.methods.form import find_design_point


def test_a_planes_design_point_is_the_foot_of_its_normal():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        normal = rng.normal(size=2 + seed % 6)
        normal /= np.linalg.norm(normal)
        index = rng.uniform(1, 6)
        start = (index + 1) * normal + rng.normal(size=len(normal))
        found = find_design_point(lambda u, n=normal, b=index: u @ n - b, start)
        assert found == pytest.approx(index * normal, abs=2e-3)
        assert found @ normal > index


def test_a_parabola_that_bends_towards_the_origin_has_one_design_point_on_each_side():
    # On u₂ = 5 − u₁² / 2, |u|² is least at u₁² = 8.
    def margin(u):
        return u[:, 1] - 5 + u[:, 0] ** 2 / 2

    for side in (-1, 1):
        found = find_design_point(margin, np.array([2.0 * side, 4.0]))
        assert found == pytest.approx([side * 8**0.5, 1], abs=0.01)


def test_an_impossible_event_has_none():
    assert find_design_point(lambda u: -1 - (u**2).sum(axis=1), np.ones(2)) is None
