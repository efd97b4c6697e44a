"""Failures of the machine, worded so that the user knows that nothing is lost."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rpce_adapters.errors import BackendError
from rpce_loop.errors import RunError


@contextmanager
def machine_failures(store: Path | None) -> Iterator[None]:
    try:
        yield
    except (OSError, BackendError) as error:
        message = str(error)
        if isinstance(error, OSError):
            message = f"{error.filename or store or 'error'}: {error.strerror or error}"
        if store and store.exists():
            message += f". Finished runs are safe; once that is mended: rpce-loop resume {store}"
        raise RunError(message) from None
