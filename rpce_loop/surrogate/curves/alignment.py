"""Shifting and stretching each run's axis until its peaks and fronts meet those of the others.

Axes here are even, and run from 0 to 1. A run's *warp* is (place, log stretch): its curve at u is
the template at s = pivot + (u − place) / stretch, times a gain and plus an offset.
"""

import numpy as np

from rpce_loop.arrays import Floats

SEARCH_POINTS, FIT_POINTS = 256, 512
TEMPLATE_POINTS = 1250  # past this, the aligned shapes get little more than the curves have
SHIFTS = np.linspace(-0.5, 0.5, 101)
STRETCHES = np.linspace(-1.0, 1.0, 41)  # logarithms
MOST_STRETCH = 1.5
RELUCTANCE = 0.02  # the correlation that a shift of the whole axis, or a stretch of e, must gain
STIFFNESS = 1e-5  # the same while refining, where it only settles what the curve leaves open
STEPS, SETTLED = 8, 1e-5
NEARLY_AS_GOOD, APART = 1.5, 0.02  # a misfit's ratio; and a warp's difference, to be another one
RANKS = (2, 4, 6, 8, 8)  # of the fits that continue the shapes, in turn
ALIKE_COLUMNS = 50  # neighbours along the axis that err together


def cubic(values: Floats, at: Floats) -> Floats:
    """Each row of `values` at that row of `at`, by the cubic through the four nearest points.
    Beyond its ends a row is constant."""
    count = values.shape[1]
    position = np.clip(at, 0, 1) * (count - 1)
    first = np.clip(position.astype(int) - 1, 0, count - 4)
    t = position - first
    first += count * np.arange(len(values))[:, None]
    a, b, c, d = (values.ravel()[k:].take(first) for k in range(4))
    return a + t * (b - a + (t - 1) * ((c - 2 * b + a) / 2 + (t - 2) * ((d - a) / 6 + (b - c) / 2)))


def to_template(warps: Floats, pivot: float, u: Floats) -> Floats:
    return pivot + (u - warps[:, :1]) * np.exp(-warps[:, 1:])


def from_template(warps: Floats, pivot: float, s: Floats) -> Floats:
    return warps[:, :1] + (s - pivot) * np.exp(warps[:, 1:])


def _normalised(curves: Floats) -> Floats:
    centred = curves - curves.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(sizes > 0, sizes, 1))


def _thinned(curves: Floats, count: int) -> Floats:
    count = min(count, curves.shape[1])
    return _normalised(cubic(curves, np.tile(np.linspace(0, 1, count), (len(curves), 1))))


class _Template:
    def __init__(self, s: Floats, values: Floats, pivot: float) -> None:
        self.pivot, self._start, self._step = pivot, s[0], (s[-1] - s[0]) / (4 * len(s) - 1)
        self._values = cubic(values[None], np.linspace(0, 1, 4 * len(s))[None])[0]
        self._rises = np.r_[np.diff(self._values), 0]

    def _at(self, s: Floats) -> tuple[Floats, Floats]:
        """The values and the slopes."""
        place = np.clip((s - self._start) / self._step, 0, len(self._values) - 1)
        rises = self._rises.take(below := place.astype(int))
        return self._values.take(below) + (place - below) * rises, rises * (place > 0) / self._step

    def _looked_at(self, curves: Floats, warps: Floats) -> tuple[Floats, Floats]:
        """One less each correlation, with the penalty; and the Gauss-Newton step from there."""
        s = to_template(warps, self.pivot, np.linspace(0, 1, curves.shape[1]))
        shape, slope = self._at(s)
        terms = np.stack([shape, slope * -np.exp(-warps[:, 1:]), slope * (self.pivot - s)], axis=1)
        terms -= terms.mean(axis=2, keepdims=True)
        gram, onto = terms @ terms.mT, (terms @ curves[:, :, None])[..., 0]
        size, moves = gram[:, :1, 0] + 1e-300, warps - (self.pivot, 0)
        along = gram[:, 1:, 0] / size  # of each slope, which only changes the gain
        curvature = gram[:, 1:, 1:] / size[..., None] - along[:, :, None] * along[:, None]
        pull = (onto[:, 1:] - along * onto[:, :1]) / np.sqrt(size) - 2 * STIFFNESS * moves
        steps = np.linalg.solve(curvature + 2 * STIFFNESS * np.eye(2), pull[..., None])[..., 0]
        return 1 - onto[:, 0] / np.sqrt(size[:, 0]) + STIFFNESS * (moves**2).sum(axis=1), steps

    def searched(self, curves: Floats) -> list[Floats]:
        """Each run's best warp on a grid: of any kind, and of those that keep the axis's start.

        A decaying wave looks the same one period on, so only the second can place it.
        """
        free = np.array(np.meshgrid(self.pivot + SHIFTS, STRETCHES)).reshape(2, -1).T
        fine = np.linspace(STRETCHES[0], STRETCHES[-1], 5 * len(STRETCHES))
        found, u = [], np.linspace(0, 1, curves.shape[1])
        for warps in (free, np.c_[self.pivot * np.exp(fine), fine]):
            shapes = self._at(to_template(warps, self.pivot, u))[0]
            penalty = RELUCTANCE * ((warps - (self.pivot, 0)) ** 2).sum(axis=1)
            found.append(warps[np.argmax(curves @ _normalised(shapes).T - penalty, axis=1)])
        return found

    def misfit(self, curves: Floats, warps: Floats) -> float:
        return float(self._looked_at(curves, warps)[0].mean())

    def refined(self, curves: Floats, warps: Floats) -> tuple[Floats, Floats]:
        """Steps that shrink where they fail. Returns the warps and their misfits."""
        (misfits, steps), warps = self._looked_at(curves, warps), warps.copy()
        for _ in range(STEPS):
            if not len(going := np.flatnonzero(np.abs(steps).max(axis=1) > SETTLED)):
                break
            tried = np.clip(warps[going] + steps[going], (-1, -MOST_STRETCH), (2, MOST_STRETCH))
            after, onward = self._looked_at(curves[going], tried)
            steps[going] /= 3
            moved = going[better := after <= misfits[going]]
            warps[moved], misfits[moved], steps[moved] = (
                tried[better],
                after[better],
                onward[better],
            )
        return warps, misfits


def template_axis(warps: Floats, pivot: float, count: int, margin: float = 0.0) -> Floats:
    """Even points over all that the runs reach, about as close as the most stretched one's."""
    ends = to_template(warps, pivot, np.array([0.0, 1.0]))
    low, high = ends.min() - margin, ends.max() + margin
    most = min(3 * count, max(TEMPLATE_POINTS, 1.25 * count))
    return np.linspace(
        low, high, int(np.clip(count * (high - low) * np.exp(warps[:, 1].max()), count, most))
    )


def aligned(curves: Floats, warps: Floats, pivot: float, s: Floats) -> tuple[Floats, Floats]:
    """The curves on the template's axis, and 1 where each reaches."""
    u = from_template(warps, pivot, s)
    return cubic(curves, u), ((u >= 0) & (u <= 1)).astype(float)


def mean_shape(shapes: Floats, reached: Floats) -> Floats:
    """The mean of the slopes, summed: it has no step where a run ends."""
    both = reached[:, 1:] * reached[:, :-1]
    return np.r_[
        0, np.cumsum((np.diff(shapes) * both).sum(axis=0) / np.maximum(both.sum(axis=0), 1))
    ]


def completed(shapes: Floats, reached: Floats) -> Floats:
    """The shapes, each continued past its ends as the runs that reach there suggest."""
    columns = np.arange(shapes.shape[1])
    first, last = reached.argmax(axis=1), columns[-1] - reached[:, ::-1].argmax(axis=1)
    nearest = np.clip(columns, first[:, None], last[:, None])

    def joined(guess: Floats) -> Floats:
        return guess + np.take_along_axis(shapes - guess, nearest, axis=1)

    whole = joined(mean_shape(shapes, reached))
    for rank in (rank for rank in RANKS if rank < len(shapes) // 2):
        centred = whole - (mean := whole.mean(axis=0))
        values, vectors = np.linalg.eigh(centred @ centred.T)
        modes = vectors[:, -rank:].T @ centred / np.sqrt(len(shapes))
        noise = ALIKE_COLUMNS * max(values[:-rank].sum(), 1e-12 * values[-1]) / shapes.size
        seen = (reached @ (modes[:, None] * modes).reshape(rank * rank, -1).T).reshape(
            -1, rank, rank
        )
        pull = (centred * reached) @ modes.T
        scores = np.linalg.solve(seen + (noise or 1.0) * np.eye(rank), pull[..., None])[..., 0]
        whole = joined(mean + scores @ modes)
    return whole


def find_warps(curves: Floats, z: Floats) -> tuple[Floats, float]:
    """Each run's warp (n, 2), and the pivot. `z` (M, n) are the runs' inputs in standard space."""
    fine, middle = _thinned(curves, FIT_POINTS), ((z.T - z.mean(axis=1)) ** 2).sum(axis=1).argmin()
    u, steepness = np.linspace(0, 1, fine.shape[1]), np.gradient(fine[middle]) ** 2 + 1e-300
    template = _Template(u, fine[middle], pivot := float(np.average(u, weights=steepness)))
    # Of the starts, the one to trust is that whose warps follow the inputs.
    starts = template.searched(coarse := _thinned(curves, SEARCH_POINTS))
    starts = [template.refined(coarse, start)[0] for start in starts]
    warps = min(
        starts, key=lambda w: template.misfit(coarse, w) + template.misfit(coarse, _trend(z, w))
    )
    for _ in range(2):
        s = template_axis(warps, pivot, len(u))
        shapes, reached = aligned(fine, warps, pivot, s)
        shapes /= np.ptp(shapes, axis=1, keepdims=True).clip(1e-300)
        template = _Template(s, mean_shape(shapes, reached), pivot)
        warps, misfits = template.refined(fine, warps)
        # A run that locked onto the wrong peak stands out from the trend of the others.
        other, others = template.refined(coarse, _trend(z, warps))
        moved = (others < NEARLY_AS_GOOD * misfits) & (np.abs(other - warps) > APART).any(axis=1)
        if moved.any():
            warps[moved] = template.refined(fine[moved], other[moved])[0]
    return warps, pivot


def _trend(z: Floats, warps: Floats) -> Floats:
    """A straight-line fit that outliers do not move."""
    terms, weights = np.vstack([np.ones(z.shape[1]), z]).T, np.ones(z.shape[1])
    for _ in range(10):
        fitted = terms @ np.linalg.lstsq(terms * weights[:, None], warps * weights[:, None])[0]
        misses = np.abs(warps - fitted) / (np.median(np.abs(warps - fitted), axis=0) + 1e-9)
        weights = 1 / np.sqrt(1 + (misses**2).sum(axis=1) / 8)
    return np.asarray(fitted)
