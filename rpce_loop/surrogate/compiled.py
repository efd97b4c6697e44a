"""How kernels are compiled: without the interpreter lock, cached on disk, and announced."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Sums may be reordered, so that loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(function)


class _Announcer(event.Listener):
    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            logging.getLogger("rpce_loop").warning(
                "Compiling the fitting kernels: a few seconds, once after an install."
            )

    def on_end(self, happening: event.Event) -> None:
        """Only the start is worth a line."""


event.register("numba:compile", _Announcer())
