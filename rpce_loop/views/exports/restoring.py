"""`export C FOLDER/`: a campaign that can be resumed, from its HDF5 file alone."""

from pathlib import Path

from rpce_loop.campaign.record import Kept, Record
from rpce_loop.campaign.store.failures import machine_failures
from rpce_loop.campaign.store.lock import locked
from rpce_loop.campaign.store.paths import store_path
from rpce_loop.campaign.upgrading import open_store
from rpce_loop.errors import InputError
from rpce_loop.views.text import command, listed, printable, warn
from rpce_loop.views.writing import write_whole


def restore(campaign: Path, folder: Path) -> str:
    """Writes the campaign's files to the folder, and returns what to tell the user."""
    origin = store_path(campaign)
    store = open_store(origin)
    record = store.record
    target = folder / f"{origin.stem}.h5"
    if not record.text:
        fix = "export its runs as .csv, and `tell` them to a campaign file of your own"
        raise InputError(f"{origin}: it was made without a campaign file; {fix}")
    is_in_place = target.exists() and target.samefile(origin)
    if target.exists() and not is_in_place:
        raise InputError(f"{target}: exists already; give an empty folder")
    definition = Kept(f"{origin.stem}.toml", record.text.encode())
    files = {file.name: file for file in (*record.files, definition) if file.content is not None}
    for file in files.values():
        _check_free(origin, folder, file)
    for name, content, is_executable in files.values():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            write_whole(path, content or b"")
            if is_executable:
                path.chmod(path.stat().st_mode | 0o111)
    if not is_in_place:
        store.path = target
        record.source = definition.name
        with machine_failures(target), locked(target):
            store.commit()
    if lacking := _lacking(record):
        warn(f"{origin} does not hold {listed(lacking)}; copy that in before you resume")
    return printable(
        f"Wrote {listed([*files])} to {folder}. Read them before you run them.\n"
        f"Next: {command('resume', folder / definition.name)}"
    )


def _check_free(origin: Path, folder: Path, file: Kept) -> None:
    """The HDF5 file may be a stranger's, so its names are not trusted."""
    path = folder / file.name
    if not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{origin}: it names the file {file.name}, which lies outside {folder}")
    if path.exists() and not (path.is_file() and path.read_bytes() == file.content):
        raise InputError(f"{path}: exists already, and differs; give an empty folder")


def _lacking(record: Record) -> list[str]:
    """A campaign of format version 1 has only its fingerprint to go by."""
    if record.files:
        return [file.name for file in record.files if file.content is None]
    kinds = ("template ", "file ", "function source")
    return [f"the {label}" for label in record.study.simulator or () if label.startswith(kinds)]
