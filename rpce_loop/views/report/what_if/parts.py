"""A blend and its parts as plain data, for parts.js."""

from base64 import b64encode
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.surrogate.gp.classifier import OFFSET, Gate
from rpce_loop.surrogate.gp.cokriging import OWN_PARAMETERS, CoKriging
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.latent import Latent
from rpce_loop.surrogate.gp.lookup import SAME_PLACE, Lookup
from rpce_loop.surrogate.gp.matern import Local
from rpce_loop.surrogate.gp.process import SPREAD_CENTRES, GaussianProcess
from rpce_loop.surrogate.gp.regimes import SURE_SIDE, ConstantExpert, Regimes
from rpce_loop.surrogate.pce.basis import Basis
from rpce_loop.surrogate.pce.expansion import Expansion
from rpce_loop.surrogate.stacking import Stack

Data = dict[str, Any]


class Unknown(Exception):
    """The scripts have no counterpart of this."""


def packed(array: Any) -> Data:
    values = np.asarray(array, "<f8")
    return {"doubles": b64encode(values.tobytes()).decode(), "shape": values.shape}


class Parts:
    """`bases` gathers what the parts share. `x` holds the sliders' stops."""

    def __init__(self, x: Floats) -> None:
        self._x, self.bases, self._places = x, list[Data](), dict[Basis, int]()

    def basis(self, basis: Basis) -> int:
        if basis not in self._places:
            count = len(basis.coordinates)
            own = {
                "stops": packed(basis.standardise(self._x)),
                "kinds": [coordinate.kind for coordinate in basis.coordinates],
                "recurrences": packed([(r.a, r.b) for r in basis.recurrences]),
                "mixes": [
                    packed(basis.mixes[i]) if i in basis.mixes else None for i in range(count)
                ],
            }
            self.bases += [own] * (own not in self.bases)
            self._places[basis] = self.bases.index(own)
        return self._places[basis]

    def stack(self, stack: Stack) -> Data:
        return {"kind": "blend", "active": [[w, self.part(part)] for w, part in stack.active]}

    def part(self, part: object) -> Data:
        match part:
            case ConstantExpert():
                return {"kind": "level", "value": part.value}
            case Expansion():
                factors = [[[i, n] for i, n in enumerate(t) if n] for t in part.terms.tolist()]
                return {
                    "kind": "expansion",
                    "basis": self.basis(part.basis),
                    "degree": int(part.terms.max()),
                    "terms": factors,
                    "coefficients": packed(part.coefficients),
                    "root": packed(part.triangle.T),
                    "error": part.error,
                }
            case GaussianProcess():
                return self._process(part)
            case Regimes():
                return {
                    "kind": "regimes",
                    "joint": part.kind,
                    "sides": [self.part(part.first), self.part(part.second)],
                    "gate": part.gate and self._gate(part.gate),
                    "sure": SURE_SIDE,
                }
        raise Unknown

    def _process(self, part: GaussianProcess) -> Data:
        weights, warp = np.atleast_2d(part.weights), part.warp
        numbers = np.broadcast_arrays(weights[:, :1], part.mean, part.variance, *part.span)[1:]
        noise = np.zeros(part.z.shape[1]) if part.noise is None else part.noise
        return {
            "kind": "process",
            "basis": self.basis(part.kernel.basis),
            "kernel": self._kernel(part.kernel, part.theta),
            "centres": packed(part.z.T),
            "weights": packed(weights),
            "responses": packed(np.hstack(numbers)),
            "nugget": float(part.nugget),
            "noise": packed(noise[:SPREAD_CENTRES]),
            "warp": [warp.origin, warp.unit, *(() if warp.linear else (warp.power, *warp.ends))],
        }

    def _gate(self, gate: Gate) -> Data:
        explained, size, variance = gate.size
        return {
            "basis": self.basis(gate.kernel.basis),
            "kernel": self._kernel(gate.kernel, gate.parameters[:-1]),
            "amplitude": float(np.exp(2 * gate.parameters[-1])),
            "offset": OFFSET**2,
            "centres": packed(gate.z.T),
            "scales": packed(np.sqrt(gate.precisions)),
            "weights": packed(gate.weights),
            "size": [packed(explained), size, variance],
        }

    def _kernel(self, kernel: object, theta: Floats) -> Data:
        match kernel:
            case Dense():
                return {"kind": "dense", "weights": packed(kernel.weights(theta)), "tables": []}
            case Latent():
                own, tables = kernel.factors(theta)
                listed = [[i, packed(table)] for i, table in tables.items()]
                return self._kernel(kernel.dense, own) | {"tables": listed}
            case Local():
                axes = len(kernel.embedded(np.zeros((kernel.dimension, 1))))
                linear = kernel.features(theta, np.eye(axes))
                scales, ridges = packed(linear.diagonal()), packed(linear[axes:])
                return {"kind": "local", "scales": scales, "ridges": ridges}
            case Lookup():
                return {"kind": "lookup", "same": SAME_PLACE}
            case CoKriging():
                return {
                    "kind": "lifted",
                    "dense": self._kernel(kernel.dense, theta[:-OWN_PARAMETERS]),
                    "lower": self._process(kernel.lower),
                    "standards": packed(np.hstack(kernel.standards)),
                    "weights": packed(np.exp(theta[-OWN_PARAMETERS:])),
                }
        raise Unknown
