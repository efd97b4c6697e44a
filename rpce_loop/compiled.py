"""How kernels are compiled: without the interpreter lock, cached on disk, and announced."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

# Sums may be reordered, so that loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


class _OptionalCache(FunctionCache):
    """A cache only saves time, so no fault of it may stop a fit."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._drop_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # the index is written first, and may now point to an older kernel
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache can be written
        kernel._cache = _OptionalCache(function)  # what cache=True does, with numba's own class
    return kernel


class _Announcer(event.Listener):
    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].__module__.startswith("rpce_loop"):
            self.said = True
            logging.getLogger("rpce_loop").warning(
                "Compiling the fitting kernels: a few seconds, once after an install."
            )

    def on_end(self, happening: event.Event) -> None:
        """Only the start is worth a line."""


event.register("numba:compile", _Announcer())
