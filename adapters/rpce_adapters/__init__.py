"""How a simulator is called, and where it runs.

Names load on first use, because every run's supervisor imports this package too.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rpce_adapters.configuring import configure
    from rpce_adapters.errors import BackendError, SetupError
    from rpce_adapters.previews import Preview, preview
    from rpce_adapters.records import Flight, Result
    from rpce_adapters.runner import Runner
    from rpce_adapters.setup import Setup
    from rpce_adapters.watch import cancel_runs, peek

__all__ = [
    "BackendError",
    "Flight",
    "Preview",
    "Result",
    "Runner",
    "Setup",
    "SetupError",
    "cancel_runs",
    "configure",
    "peek",
    "preview",
]

_MODULES = {
    "configuring": ("configure",),
    "errors": ("BackendError", "SetupError"),
    "previews": ("Preview", "preview"),
    "records": ("Flight", "Result"),
    "runner": ("Runner",),
    "setup": ("Setup",),
    "watch": ("cancel_runs", "peek"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
