"""How a surrogate is to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpce_loop.errors import InputError, suggest
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE
from rpce_loop.surrogate.pce.resampling import SOURCES

METHODS = ("auto", "rpce", "lars", "omp", "ols")


@dataclass(frozen=True)
class Settings:
    """`k` and `source` belong to rPCE: the numbers of folds, and whose fits vote."""

    method: str = "auto"
    seed: int = 0
    max_degree: int = MAX_DEGREE
    k: Sequence[int] | None = None
    source: str = "auto"

    def __post_init__(self) -> None:
        for key, known in (("method", METHODS), ("source", SOURCES)):
            if (value := getattr(self, key)) not in known:
                raise InputError(f"{key}: '{value}' is unknown; {suggest(str(value), known)}")
        if not is_whole(self.seed, 0):
            raise InputError(f"seed: give a whole number from 0 up, not {self.seed!r}")
        if not is_whole(self.max_degree, 1) or self.max_degree > MAX_DEGREE:
            raise InputError(f"max_degree: give a whole number from 1 to {MAX_DEGREE}")
        if self.k is not None:
            listed: Any = tuple(self.k) if np.ndim(self.k) == 1 else (self.k,)
            if not listed or not all(is_whole(k, 2) for k in listed):
                raise InputError("k: give numbers of folds from 2 up, such as [3, 5, 10, 20]")
            object.__setattr__(self, "k", tuple(map(int, listed)))
        for key in ("seed", "max_degree"):  # numpy's integers do not go into JSON
            object.__setattr__(self, key, int(getattr(self, key)))


def is_whole(value: object, least: int) -> bool:
    return (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= least)
    )
