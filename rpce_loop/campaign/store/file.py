"""The HDF5 file on disk. It is built in memory and replaced whole, so it is sound at every instant.

HDF5 never touches the disk itself: a full disk is a plain OSError, and no reader's lock matters.
Only the curves' numbers go straight to the disk, into room that the image leaves for them.
"""

import io
import os
import platform
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

import rpce_loop
from rpce_adapters.running.anchor import Anchor
from rpce_loop.campaign.record import FORMAT_VERSION, Record
from rpce_loop.campaign.store import schema
from rpce_loop.campaign.store.curves import DOUBLE, Packing, read_curves
from rpce_loop.campaign.store.tree import Tree, read_tree, write_tree
from rpce_loop.errors import InputError, RunError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
PACKAGES = ("numpy", "scipy", "numba", "pydoe", "h5py")
_LIBRARY = ("v108", "v110")  # compact groups with checksums, which HDF5 1.10 can read


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        stream = path.open("rb")
    except FileNotFoundError:
        source = path.with_suffix(".toml")
        fix = f"begin it with `rpce-loop start {source}`" if source.exists() else "check the path"
        raise InputError(f"{path}: there is no such campaign yet; {fix}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with stream:
        if not SIGNATURE.startswith(stream.read(len(SIGNATURE))):
            raise InputError(f"{path}: this is not an HDF5 file; give a campaign's .h5 or .toml")
        try:
            with h5py.File(stream, "r") as file:
                _check_format(path, file)
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
            raise InputError(
                f"{path}: the file is cut short or damaged; copy it again, or use a backup"
            ) from None


def _check_format(path: Path, file: h5py.File) -> None:
    if str(file.attrs.get("format")) != schema.FORMAT:
        raise InputError(f"{path}: this HDF5 file is another program's, not an rpce-loop campaign")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: written by a newer release (format {version}; this one reads up to "
            f"{FORMAT_VERSION}); upgrade rpce-loop"
        )


def _record(file: h5py.File) -> Record:
    groups = {name: read_tree(file[name]) for name in schema.RECORD_GROUPS if name in file}
    return schema.from_tree(dict(file.attrs) | groups)


def _campaign(file: h5py.File) -> tuple[Record, Tree | None]:
    record = _record(file)
    fitted = {"curves": read_curves(file, record)}
    return record, read_tree(file["latest"]) | fitted if "latest" in file else None


def read_record(path: Path, curves: bool = True) -> Record:
    with _opened(path) as file:
        record = _record(file)
        if curves:
            read_curves(file, record)
        return record


def read_campaign(path: Path) -> tuple[Record, Tree | None]:
    """The record and the latest models, both from the same commit."""
    with _opened(path) as file:
        return _campaign(file)


def _commit_of(file: h5py.File) -> str:
    """Its random name. Format version 1 has none, and its runs stand in."""
    runs = (file[f"runs/{key}"][:].tobytes() for key in ("status", "outputs"))
    return str(file.attrs.get("commit") or sha256(b"".join(runs)).hexdigest())


@cache
def _versions() -> dict[str, str]:
    from importlib import metadata

    ours = {"rpce-loop": rpce_loop.__version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in PACKAGES}


def _extended(image: bytes, tree: Tree) -> bytes:
    buffer = io.BytesIO(image)
    with h5py.File(buffer, "r+" if image else "w", libver=_LIBRARY) as file:
        write_tree(file, tree)
    return buffer.getvalue()


def _write(stream: BinaryIO, image: bytes, packing: Packing) -> None:
    if not packing.size:
        stream.write(image)
        return
    buffer = io.BytesIO(image)
    with h5py.File(buffer, "r+", libver=_LIBRARY) as file:
        offset = packing.reserve(file)
    stream.write(buffer.getbuffer())
    stream.seek(offset)
    for array in packing.arrays:
        stream.write(np.ascontiguousarray(array, DOUBLE).data)


class Store:
    """The writer's side of a campaign. Its user holds the lock.

    `latest` has the last fit's own "curves", whatever has become of their runs since.
    """

    def __init__(self, path: Path, record: Record) -> None:
        self.path, self.record = path, record
        self.latest: Tree | None = None
        self.folder: Anchor | None = None  # from `locked`, for a writer that takes its time
        self._commit = self._attempt = ""  # the last that was seen on disk, and that was sent there
        self.size = 0  # the numbers in the last commit's curves
        # The file in two stages, so that a commit rebuilds only the runs: past fits, then the last.
        self._archive = self._image = _extended(b"", {"iterations": {}})

    @classmethod
    def open(cls, path: Path) -> "Store":
        buffer = io.BytesIO()
        with _opened(path) as file:
            record, latest = _campaign(file)
            store = cls(path, record)
            store._commit = _commit_of(file)
            with h5py.File(buffer, "w", libver=_LIBRARY) as archive:
                file.copy("iterations", archive)
            store._archive = buffer.getvalue()
            store._set_latest(latest)
        return store

    def _set_latest(self, latest: Tree | None) -> None:
        models = {key: value for key, value in (latest or {}).items() if key != "curves"}
        self._image = _extended(self._archive, {"latest": models} if latest else {})
        self.latest = latest

    def add_fit(self, archived: Tree, latest: Tree) -> None:
        """Take in the models of the record's newest iteration."""
        name = f"iterations/{len(self.record.history):04d}"
        self._archive = _extended(self._archive, {name: archived | {"versions": _versions()}})
        self._set_latest(latest)

    def take_fits(self, twin: "Store") -> None:
        """From a copy of this store that has made a fit, while this one made none."""
        self.record.history = twin.record.history
        self._archive, self._image, self.latest = twin._archive, twin._image, twin.latest

    def withdraw_fit(self) -> None:
        """The latest models no longer go with the record."""
        self.record.withdraw_fit()
        self._set_latest(None)

    def _check_unchanged(self) -> None:
        """The last defence, where the lock has failed."""
        if not self.path.exists():
            return
        with _opened(self.path) as file:
            found = _commit_of(file)
        if found not in (self._commit, self._attempt):
            raise RunError(
                f"{self.path}: another process has written to it meanwhile, so this one stops, "
                "and has overwritten nothing. Finished runs are safe. Once the other has "
                f"ended, give this command again, or `rpce-loop resume {self.path}`"
            )
        self._commit = found

    def commit(self) -> None:
        if self.folder:
            self.folder.check()
        self.record.versions = _versions()
        packing = Packing(self.record, self.latest["curves"] if self.latest else {})
        name = os.urandom(8).hex()
        tree = schema.to_tree(self.record) | packing.tree | {"commit": name}
        image = _extended(self._image, tree)
        self.size = packing.size
        draft = self.path.with_name(f".{self.path.name}.{socket.gethostname()}.tmp")
        try:
            with draft.open("wb") as stream:
                _write(stream, image, packing)
                stream.flush()
                os.fsync(stream.fileno())
            self._check_unchanged()
            self._attempt = name
            draft.replace(self.path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        with suppress(OSError):  # some network file systems cannot sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
