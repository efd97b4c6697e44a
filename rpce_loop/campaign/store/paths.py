"""Where a campaign's files are."""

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
    return output or (campaign if is_store(campaign) else campaign.with_suffix(".h5"))


def runs_path(store: Path) -> Path:
    return store.with_suffix(".runs")


def lock_path(store: Path) -> Path:
    return store.with_name(store.name + ".lock")
