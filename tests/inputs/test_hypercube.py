import numpy as np
from scipy import stats

from rpce_loop.inputs.latin_hypercube import first_design, plain_points


def test_the_first_design_has_one_point_in_each_stratum():
    cells = np.floor(first_design(17, 4, np.random.default_rng(0)) * 17)
    assert (np.sort(cells, axis=0) == np.arange(17)[:, None]).all()


def test_new_points_fill_empty_strata_and_the_design_stays_even():
    rng = np.random.default_rng(0)
    design = first_design(20, 3, rng)
    for _ in range(8):
        new = plain_points(design, 10, rng)
        count = len(design) + 10
        for old, added in zip(np.floor(design * count).T, np.floor(new * count).T, strict=True):
            assert len(set(added) - set(old)) == 10
        design = np.vstack([design, new])
    # A random sample of 100 has a distance of about 0.085.
    assert max(stats.kstest(axis, "uniform").statistic for axis in design.T) < 0.05
