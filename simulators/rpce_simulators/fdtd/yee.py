"""A Yee grid for the scattered field at one frequency, with a CPML on all six sides.

Component c of E lies half a cell along c from its cell's corner, and component c of H half a
cell along the other two axes. Phasors go as exp(+jωt), so loss is a negative imaginary part.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rpce_simulators.fdtd.kernel import ELECTRIC, MAGNETIC, Floats, State, sweep
from rpce_simulators.fdtd.simd import LANES

STABLE_COURANT = 0.995 / math.sqrt(3)
RAMP_PERIODS = 3
CPML_ORDER = 3
CPML_PEAK = 0.6 * (CPML_ORDER + 1)  # conductivity at the wall, in ε0·c per cell
CPML_SHIFT = 0.2  # the frequency shift α at the inner face, in ω·ε0
SWEEP_STEPS = 12
STRIP_BYTES = 16_000  # of fields per step, so that a whole sweep stays near a 1 MB cache


@dataclass(frozen=True)
class Edges:
    """The edges that are not air, with the incident field along each of them."""

    index: NDArray[np.intp]  # (4, n): component, then the cell along x, y and z
    permittivity: NDArray[np.complex128]  # relative
    incident: NDArray[np.complex128]  # V/m, peak


class Grid:
    """`shape` counts cells with the CPML, and its last entry is a multiple of LANES."""

    def __init__(
        self, shape: tuple[int, ...], cells_per_wavelength: float, cpml: int, edges: Edges
    ) -> None:
        if shape[2] % LANES:
            raise ValueError(f"the number of cells along z must be a multiple of {LANES}")
        # A whole number of steps to a quarter period lets two snapshots give an amplitude.
        self.period = 4 * math.ceil(cells_per_wavelength / STABLE_COURANT / 4)
        self.steps = 0
        self._turn = 2 * math.pi / self.period
        self._incident = edges.incident.astype(np.complex64)
        courant = cells_per_wavelength / self.period
        fields = _aligned_zeros((shape[0] + 2, shape[1] + 2, 6, shape[2] + LANES))
        c, i, j, k = edges.index
        self._edges = np.ravel_multi_index((i + 1, j + 1, 3 + c, k), fields.shape)
        slots = np.empty((*shape[:2], shape[2] // LANES, 4), np.int32)
        profile = _cpml_profile(shape, cpml, courant, self._turn)
        slots[..., :3], memory = _cpml_memory(shape, profile)
        slots[..., 3], media = _media(slots.shape[:3], edges, courant, self._turn)
        self.state = State(fields, slots, memory, profile, media, courant)

    def advance(self, steps: int, threads: int = 1) -> None:
        """The result is the same to the last bit for any number of threads."""
        planes = len(self.state.slots)
        threads = max(min(threads, planes // 4), 1)
        cuts = [planes * n // threads for n in range(threads + 1)]
        deepest = SWEEP_STEPS if threads == 1 else min(SWEEP_STEPS, cuts[1] // 2)
        width = max(STRIP_BYTES // self.state.fields[0, 0].nbytes, 4)
        times = self.steps + np.arange(steps)
        with ThreadPoolExecutor(threads) as pool:
            for chunk in np.array_split(times, math.ceil(steps / deepest)):
                waveform = self.waveform(chunk)
                for tiles in _tiles(cuts, len(chunk)):
                    for job in [pool.submit(sweep, self.state, waveform, t, width) for t in tiles]:
                        job.result()
        self.steps += steps

    def waveform(self, steps: NDArray[np.int_]) -> Floats:
        """The source's cosine and sine (n, 2) at the middle of each step, switched on gently."""
        time = steps + 0.5
        rise = np.minimum(time / (RAMP_PERIODS * self.period), 1)
        wave = (rise - np.sin(2 * np.pi * rise) / (2 * np.pi)) * np.exp(1j * self._turn * time)
        return np.column_stack([wave.real, wave.imag]).astype(np.float32)

    def total_field(self) -> Floats:
        """Scattered plus incident E along each edge now, once the source is fully on."""
        now = np.complex64(np.exp(1j * self._turn * self.steps))
        return self.state.fields.ravel()[self._edges] + (self._incident * now).real


def _tiles(cuts: list[int], depth: int) -> tuple[list[NDArray[np.int64]], ...]:
    """Spans for `sweep`: slabs that shrink away from each cut, then the wedges left between.

    The tiles of either list share nothing that is written, so they can run at once.
    """
    step = np.arange(depth, dtype=np.int64)[:, None]
    kind = np.array([MAGNETIC, ELECTRIC])
    below = {cut: cut - 1 - step + 0 * kind for cut in cuts[1:-1]}
    above = {cut: cut + step + kind for cut in cuts[1:-1]}
    above[0], below[cuts[-1]] = np.zeros((depth, 2), np.int64), np.full((depth, 2), cuts[-1])
    slabs = [np.stack([above[low], below[high]], axis=-1) for low, high in pairwise(cuts)]
    wedges = [np.stack([below[cut], above[cut]], axis=-1) for cut in cuts[1:-1]]
    return slabs, wedges


def _cpml_profile(shape: tuple[int, ...], cpml: int, courant: float, turn: float) -> Floats:
    profile = np.zeros((2, 3, 2, max(shape)), np.float32)
    for kind, offset in ((MAGNETIC, 0.75), (ELECTRIC, 0.25)):
        for axis, n in enumerate(shape):
            position = np.arange(n) + offset
            depth = np.maximum(1 - np.minimum(position, n - position) / cpml, 0)
            loss = CPML_PEAK * courant * depth**CPML_ORDER
            rate = loss + CPML_SHIFT * turn * (1 - depth)
            profile[kind, axis, :, :n] = np.exp(-rate), np.expm1(-rate) * loss / rate
    return profile


def _cpml_memory(shape: tuple[int, ...], profile: Floats) -> tuple[NDArray[np.int_], Floats]:
    x, y, z = (np.asarray(profile[:, axis, 1, :n].any(axis=0)) for axis, n in enumerate(shape))
    layers = np.broadcast_arrays(x[:, None, None], y[:, None], z.reshape(-1, LANES).any(axis=1))
    return _allocate(np.stack(layers, axis=-1), (2, 2, LANES))


def _media(
    blocks: tuple[int, ...], edges: Edges, courant: float, turn: float
) -> tuple[NDArray[np.int_], Floats]:
    """Coefficients of ε ∂E/∂t + σE = curl H − (ε − ε0) ∂Ei/∂t − σEi, with Ei incident."""
    c, i, j, k = edges.index
    used = np.zeros(blocks, bool)
    used[i, j, k // LANES] = True
    starts, media = _allocate(used, (3, 4, LANES))
    media[:, :, 0], media[:, :, 1] = 1, courant
    eps = edges.permittivity
    loss = -eps.imag * math.tan(turn / 2)  # σ·Δt / 2ε0, made exact at this frequency
    scale = 1 / (eps.real + loss)
    drive = -2j * math.sin(turn / 2) * (eps - 1) * edges.incident * scale
    at = starts[i, j, k // LANES] + c * 4 * LANES + k % LANES
    for n, values in enumerate(
        ((eps.real - loss) * scale, courant * scale, drive.real, -drive.imag)
    ):
        media.ravel()[at + n * LANES] = values
    return starts, media


def _allocate(used: NDArray[np.bool_], slot: tuple[int, ...]) -> tuple[NDArray[np.int_], Floats]:
    """One slot of zeros for each true entry, and where each starts (-1 for the others)."""
    number = np.cumsum(used).reshape(used.shape) - 1
    return np.where(used, number * math.prod(slot), -1), _aligned_zeros((int(used.sum()), *slot))


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """A vector that straddles two cache lines costs two loads."""
    spare = np.zeros(math.prod(shape) + LANES, np.float32)
    start = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[start : start + math.prod(shape)].reshape(shape)
