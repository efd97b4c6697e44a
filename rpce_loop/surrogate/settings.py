"""How a surrogate is to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpce_loop.errors import InputError, suggest
from rpce_loop.surrogate.pce.polynomials import MAX_DEGREE
from rpce_loop.surrogate.pce.rpce import SOURCES

METHODS = ("auto", "rpce", "lars", "omp", "ols")


@dataclass(frozen=True)
class Settings:
    """method: "auto" stacks several base models; the others fit one polynomial chaos expansion.
    seed: of every random choice, such as the folds.
    max_degree: the highest total degree of an expansion.
    k: rPCE's numbers of folds, or None for the usual ones.
    source: whose fits vote in rPCE.
    """

    method: str = "auto"
    seed: int = 0
    max_degree: int = MAX_DEGREE
    k: Sequence[int] | None = None
    source: str = "auto"

    def __post_init__(self) -> None:
        for key, known in (("method", METHODS), ("source", SOURCES)):
            value = getattr(self, key)
            if value not in known:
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
    """Whether it is an integer, and no flag, from `least` up."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        return False
    return bool(value >= least)
