"""Notices that a folder in use is no longer where it was."""

import os
from contextlib import suppress
from pathlib import Path

from rpce_adapters.errors import BackendError


class Anchor:
    """Holds a folder open, so that no other folder can take over its identity.

    One that cannot be opened, as it is missing or may not be listed, is not watched.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._shown = folder, folder.absolute()
        self._descriptor: int | None = None
        with suppress(OSError):
            self._descriptor = os.open(folder, os.O_RDONLY)

    def is_in_place(self) -> bool:
        if self._descriptor is None:
            return True
        try:
            return os.path.samestat(self._folder.stat(), os.fstat(self._descriptor))
        except (FileNotFoundError, NotADirectoryError):
            return False

    def check(self) -> None:
        """Going on would make the folder anew, and with it the runs that it holds."""
        if self.is_in_place():
            return
        if place := self._new_place():
            raise BackendError(
                f"{self._shown}: this folder was moved to {place} while in use, so the command has "
                "stopped. Runs in flight go on. Resume the campaign there, or move it back"
            )
        raise BackendError(
            f"{self._shown}: this folder was moved, deleted or replaced while in use, so the "
            "command has stopped. If it was moved, resume the campaign where it is now"
        )

    def touch(self, relative: Path) -> None:
        """Make an empty file in the folder, wherever that is now, if it still can be."""
        if self._descriptor is not None:
            with suppress(OSError):
                os.close(
                    os.open(relative, os.O_WRONLY | os.O_CREAT, 0o666, dir_fd=self._descriptor)
                )

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def _new_place(self) -> Path | None:
        """Only Linux tells."""
        with suppress(OSError):
            if (place := Path(f"/proc/self/fd/{self._descriptor}").readlink()).is_dir():
                return place
        return None
