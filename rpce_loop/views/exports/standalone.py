"""A surrogate exported by rpce-loop. It needs only numpy and scipy.

predict(X) takes points of shape (n, len(INPUTS)), or a mapping or a data frame with the inputs'
names, and returns a dict from output names to arrays of shape (n,).
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.inputs.frames import as_matrix
from rpce_loop.inputs.laws import labels_of_law, rebuild
from rpce_loop.surrogate.chaos.basis import Points
from rpce_loop.surrogate.state import restore_basis, restore_blend

BLOCK_POINTS = 1024


def _with_arrays(table: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, list) else v for key, v in table.items()}


def _exported(text: str) -> tuple[list[str], list[str], Callable[[Any], dict[str, Floats]]]:
    data = json.loads(text, object_hook=_with_arrays)
    laws = {name: rebuild(law) for name, law in json.loads(data["inputs"]).items()}
    names, runs = tuple(laws)[: len(laws) - len(data["held"])], Points(data["points"])
    basis, choices = (
        restore_basis(data["basis"], [*laws.values()]),
        [*map(labels_of_law, laws.values())],
    )
    blends = {name: restore_blend(parts, basis, runs) for name, parts in data["outputs"].items()}

    def predict(X: Any) -> dict[str, Floats]:
        x = as_matrix(X, names, tuple(map(str, data["columns"])), choices)
        x = np.c_[x, np.tile(data["held"], (len(x), 1))]
        pieces = [Points(rows) for rows in np.array_split(x, len(x) // BLOCK_POINTS + 1)]
        return {name: np.concatenate([*map(b.predict, pieces)]) for name, b in blends.items()}

    return list(names), list(blends), predict
