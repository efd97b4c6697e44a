"""Linear finite elements for plane trusses, and the 23-bar Warren truss of the paper."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpce_simulators.analytic import Values

Array = NDArray[np.float64]

TRUSSES_PER_SOLVE = 4096  # bounds the memory that a stack of stiffness matrices takes


@dataclass(frozen=True)
class Truss:
    """Pin-jointed bars. A support is (node, axis), with axis 0 for x and 1 for y."""

    nodes: tuple[tuple[float, float], ...]
    bars: tuple[tuple[int, int], ...]
    supports: tuple[tuple[int, int], ...]

    def solve(self, rigidity: ArrayLike, loads: ArrayLike) -> Array:
        """Displacements (..., nodes, 2) for E·A (..., bars) and forces (..., nodes, 2)."""
        rigidity, loads = np.asarray(rigidity, float), np.asarray(loads, float)
        if not np.all(rigidity > 0):
            raise ValueError("every bar needs a positive modulus and area")
        free = np.ones((len(self.nodes), 2), bool)
        free[tuple(np.transpose(self.supports))] = False
        stretch, lengths = self._stretch()
        stretch = stretch[:, free]
        if np.linalg.matrix_rank(stretch) < free.sum():
            raise ValueError("the truss is a mechanism: add a bar or a support")
        stiffness = (stretch.T * (rigidity / lengths)[..., None, :]) @ stretch
        moved = np.linalg.solve(stiffness, loads[..., free][..., None])[..., 0]
        displacements = np.zeros(moved.shape[:-1] + free.shape)
        displacements[..., free] = moved
        return displacements

    def _stretch(self) -> tuple[Array, Array]:
        """Each bar's elongation per unit displacement (bars, nodes, 2), and its length."""
        start, end = np.transpose(self.bars)
        nodes = np.asarray(self.nodes, float)
        span = nodes[end] - nodes[start]
        lengths = np.linalg.norm(span, axis=1)
        stretch = np.zeros((len(self.bars), *nodes.shape))
        bar = np.arange(len(self.bars))
        stretch[bar, end] = span / lengths[:, None]
        stretch[bar, start] = -stretch[bar, end]
        return stretch, lengths


# Nodes zigzag from left to right: the even ones are the bottom chord, the odd ones the top.
_HORIZONTAL = tuple((node, node + 2) for node in range(11))
_OBLIQUE = tuple((node, node + 1) for node in range(12))
_MIDSPAN = 6
WARREN = Truss(
    nodes=tuple((2.0 * node, 2.0 * (node % 2)) for node in range(13)),
    bars=_HORIZONTAL + _OBLIQUE,
    supports=((0, 0), (0, 1), (12, 1)),
)


def deflection(
    Eh: Values,
    Eo: Values,
    Ah: Values,
    Ao: Values,
    P1: Values,
    P2: Values,
    P3: Values,
    P4: Values,
    P5: Values,
    P6: Values,
) -> Values:
    """Vertical displacement in m (negative is down) at the Warren truss's midspan.

    E (Pa) and A (m²) belong to the horizontal and oblique bars; P (N) press on the top nodes.
    """
    return _vertical(_MIDSPAN, Eh * Ah, Eo * Ao, P1, P2, P3, P4, P5, P6)[()]


def shape(
    Eh: Values,
    Eo: Values,
    Ah: Values,
    Ao: Values,
    P1: Values,
    P2: Values,
    P3: Values,
    P4: Values,
    P5: Values,
    P6: Values,
) -> dict[str, Values]:
    """As `deflection`, with the `shape` (..., 13): that of every node, from left to right."""
    moved = _vertical(slice(None), Eh * Ah, Eo * Ao, P1, P2, P3, P4, P5, P6)
    return {"deflection": moved[..., _MIDSPAN][()], "shape": moved}


def _vertical(nodes: int | slice, *rigidities_and_loads: Values) -> Array:
    cases = np.stack(np.broadcast_arrays(*rigidities_and_loads), axis=-1)
    rows = cases.reshape(-1, cases.shape[-1])
    chunks = np.array_split(rows, len(rows) // TRUSSES_PER_SOLVE + 1)
    moved = np.concatenate([_solved(chunk)[:, nodes, 1].copy() for chunk in chunks])
    return moved.reshape(cases.shape[:-1] + moved.shape[1:])


def _solved(cases: Array) -> Array:
    rigidity = np.repeat(cases[:, :2], [len(_HORIZONTAL), len(_OBLIQUE)], axis=1)
    loads = np.zeros((len(cases), len(WARREN.nodes), 2))
    loads[:, 1::2, 1] = -cases[:, 2:]
    return WARREN.solve(rigidity, loads)
