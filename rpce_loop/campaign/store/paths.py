"""Where a campaign's files are."""

import os
from pathlib import Path

from rpce_loop.errors import InputError

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def is_store(path: Path) -> bool:
    return path.suffix.lower() in _HDF5_SUFFIXES


def store_path(campaign: Path, output: Path | None = None) -> Path:
    """The HDF5 file of a campaign that is named by that file or by its TOML file."""
    if output is not None and not is_store(output):
        raise InputError(f"--output: '{output}' must end in .h5")
    if not campaign.name:
        raise InputError(f"'{campaign}' is a folder; give a campaign's .toml or .h5 file")
    return _behind_link(output or (campaign if is_store(campaign) else campaign.with_suffix(".h5")))


def _behind_link(store: Path) -> Path:
    """A link to a campaign stands for it. A commit would otherwise put a second campaign in the
    link's place, with no runs in flight. A link into a data cache, which has no runs' folder
    beside its files, is replaced, as those must not change."""
    if not os.path.islink(store):  # noqa: PTH114 (Path's raises on a name that is too long)
        return store
    real = Path(os.path.realpath(store))
    return real if is_store(real) and runs_path(real).is_dir() else store


def runs_path(store: Path) -> Path:
    return store.with_suffix(".runs")


def lock_path(store: Path) -> Path:
    return store.with_name(store.name + ".lock")
