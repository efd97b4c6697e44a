import numpy as np
import pytest

from rpce_simulators.fdtd import yee

SHAPE = (27, 13, 48)


def random_grid(shape=SHAPE):
    rng = np.random.default_rng(0)
    index = np.array(np.nonzero(rng.random((3, *shape)) < 0.02))
    n = index.shape[1]
    permittivity = rng.uniform(1, 40, n) - 1j * rng.uniform(0, 10, n)
    edges = yee.Edges(index, permittivity, rng.normal(size=n) + 1j * rng.normal(size=n))
    return yee.Grid(shape, 20, 4, edges), edges


def plain_steps(grid, edges, steps):
    """The textbook update on whole arrays in float64, one half step after another."""
    courant, turn = grid.state.courant, 2 * np.pi / grid.period
    h, e = np.zeros((2, 3, *SHAPE))
    eps, incident = np.ones((3, *SHAPE), complex), np.zeros((3, *SHAPE), complex)
    eps[tuple(edges.index)], incident[tuple(edges.index)] = edges.permittivity, edges.incident
    loss, memory = -eps.imag * np.tan(turn / 2), np.zeros((2, 3, 3, *SHAPE))

    def derivative(field, kind, component, axis):
        difference = np.diff(field[component], axis=axis, **{("append", "prepend")[kind]: 0})
        along = [-1 if a == axis else 1 for a in range(3)]
        decay, gain = grid.state.profile[kind, axis, :, : SHAPE[axis]].reshape(2, *along)
        memory[kind, component, axis] = decay * memory[kind, component, axis] + gain * difference
        return difference + memory[kind, component, axis]

    def curl(field, kind):
        pairs = ((1, 2), (2, 0), (0, 1))
        return np.array(
            [derivative(field, kind, b, a) - derivative(field, kind, a, b) for a, b in pairs]
        )

    for cosine, sine in grid.waveform(np.arange(steps)):
        before, after = (
            (incident * complex(cosine, sine) * np.exp(0.5j * turn * side)).real for side in (-1, 1)
        )
        source = (eps.real - 1) * (after - before) + loss * (after + before)
        h -= courant * curl(e, 0)
        e = ((eps.real - loss) * e + courant * curl(h, 1) - source) / (eps.real + loss)
    return np.concatenate([h, e])


def test_the_kernel_matches_plain_numpy():
    grid, edges = random_grid()
    grid.advance(31)
    expected = plain_steps(grid, edges, 31)
    actual = np.moveaxis(grid.state.fields[1:-1, 1:-1, :, : SHAPE[2]], 2, 0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("threads", [1, 2, 3, 64])
@pytest.mark.parametrize("strip_bytes", [1, 10**6])
def test_threads_and_blocking_change_no_bit(threads, strip_bytes, monkeypatch):
    one_by_one, _ = random_grid()
    for _ in range(29):
        one_by_one.advance(1)
    monkeypatch.setattr(yee, "STRIP_BYTES", strip_bytes)
    blocked, _ = random_grid()
    blocked.advance(29, threads)
    assert np.array_equal(blocked.state.fields, one_by_one.state.fields)


def test_a_height_that_the_vectors_would_overrun_is_refused():
    with pytest.raises(ValueError, match="multiple of 16"):
        random_grid((10, 10, 20))
