"""Opening a campaign to write to it: its lock, its definition and its folder of runs."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from typing import Literal

from rpce_adapters.backends.tracking import peek
from rpce_adapters.definition.fingerprint import files_in
from rpce_adapters.definition.setup import Setup
from rpce_adapters.runner import Runner
from rpce_adapters.running.states import ABSENT, Flight
from rpce_loop.campaign.definition.campaign_file import Definition, read_definition
from rpce_loop.campaign.editing.amending import amend, as_written
from rpce_loop.campaign.editing.noticing import simulator_files
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Kept, Record
from rpce_loop.campaign.store.failures import machine_failures
from rpce_loop.campaign.store.file import Store, read_record
from rpce_loop.campaign.store.lock import locked
from rpce_loop.campaign.store.paths import is_store, runs_path, store_path
from rpce_loop.campaign.upgrading import open_store
from rpce_loop.errors import InputError
from rpce_loop.study.runs import PENDING

OWNER_FILE = ".campaign"
MOST_BYTES, MOST_FILES = 2_000_000, 100  # every commit writes them again


@contextmanager
def writing(
    campaign: Path,
    output: Path | None,
    listener: Listener,
    expect: Literal["new", "old", "either"],
    rerun: bool = False,
) -> Iterator[tuple[Store, Setup | None]]:
    """The campaign under its lock, and its simulator. A new one needs a commit to exist."""
    path = store_path(campaign, output)
    if expect == "new" and is_store(campaign):
        raise InputError(
            f"{campaign}: start takes a .toml file; go on with `rpce-loop resume {campaign}`"
        )
    if path.exists() or expect == "old" or is_store(campaign):
        if expect == "new":
            raise _exists(path)
        definition = _current_definition(campaign, path, read_record(path, curves=False), listener)
    else:
        definition = read_definition(campaign)
    with machine_failures(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path) as folder:
            if not path.exists() and definition:
                study, source = definition.study, _source(definition, path)
                store = Store(path, Record(study, as_written(definition), definition.text, source))
            elif expect == "new":
                raise _exists(path)
            else:
                store = open_store(path)
                if definition:
                    _amend(store, definition, listener, rerun)
                    store.record.source = _source(definition, path)
            store.folder = folder
            if definition:
                store.record.files = kept_files(store.record, definition.path.parent)
            yield store, definition.setup if definition else None


def _amend(store: Store, definition: Definition, listener: Listener, rerun: bool) -> None:
    with ExitStack() as stack:

        @cache
        def runner_of() -> Runner | None:
            if not definition.setup:
                return None
            runner = Runner(definition.setup, claim_runs_folder(store, listener))
            return stack.enter_context(closing(runner))

        amend(store, definition, runner_of, listener, rerun)


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path}: this campaign exists already. Go on with `rpce-loop resume {path}`, "
        "or start another with --output NEW.h5"
    )


def _source(definition: Definition, path: Path) -> str:
    return os.path.relpath(
        definition.path.parent.resolve() / definition.path.name, path.parent.resolve()
    )


def _current_definition(
    campaign: Path, path: Path, record: Record, listener: Listener
) -> Definition | None:
    """The campaign file as it is now, or as it was stored if it is gone. A table's has none."""
    outputs = record.study.output_names, record.study.axes
    if not is_store(campaign):
        return read_definition(campaign, None, *outputs)
    if not record.source:
        return None
    source = path.parent / record.source
    try:
        return read_definition(source, None if source.exists() else record.text, *outputs)
    except InputError as error:
        if source.exists() or not record.settled_state():
            raise
        listener.warn(f"{error}. Until then, further runs can only be made by hand")
        return None


def _check_none_left_behind(store: Store) -> None:
    """A campaign that was renamed without its runs' folder would make those runs again."""
    pending, expected = [run.number for run in store.record.having(PENDING)], runs_path(store.path)
    for owner in expected.parent.glob(f"*{expected.suffix}/{OWNER_FILE}") if pending else ():
        folder = owner.parent
        is_ours = os.access(owner, os.R_OK) and owner.read_text(errors="replace") == store.record.id
        is_of_a_copy = folder.with_suffix(store.path.suffix).exists()
        if (
            is_ours
            and not is_of_a_copy
            and any(s != ABSENT for s in peek(folder, pending).values())
        ):
            raise InputError(
                f"{folder}: it has runs of {store.path} that are yet to be collected; "
                f"rename it to {expected}"
            )


def claim_runs_folder(store: Store, listener: Listener) -> Path:
    """The runs' folder, after moving aside another campaign's, whose results are not ours."""
    folder = runs_path(store.path)
    owner = folder / OWNER_FILE
    if owner.exists() and owner.read_text(errors="replace") == store.record.id:
        return folder
    _check_none_left_behind(store)
    if folder.exists() and any(entry != owner for entry in folder.iterdir()):
        numbers = [int(entry.name) for entry in folder.iterdir() if entry.name.isdecimal()]
        if any(
            isinstance(s, Flight) and s.state != "absent" for s in peek(folder, numbers).values()
        ):
            raise InputError(
                f"{folder}: an earlier campaign still has runs in flight here; "
                "wait for them, or use --output NEW.h5"
            )
        names = (folder.with_name(f"{folder.stem}.old-{n}.runs") for n in count(1))
        aside = folder.rename(next(name for name in names if not name.exists()))
        listener.note(f"{folder} held an earlier campaign's runs; they are now in {aside}")
    folder.mkdir(exist_ok=True)
    with owner.open("w") as stream:
        stream.write(store.record.id)
        stream.flush()
        os.fsync(stream.fileno())
    return folder


def kept_files(record: Record, base: Path) -> list[Kept]:
    """Templates come first, and then the smallest. What lies outside `base` is only named."""
    base = base.resolve()
    named = [*simulator_files(record, base)]
    named += [("table", base / name) for name in record.written.get("samples", ())]
    sizes = {
        Path(os.path.normpath(path)): (not label.startswith("template"), size, files)
        for label, path in named
        for files in [files_in(path)]
        for size in [sum(file.stat().st_size for file in files)]
    }
    kept, room = list[Kept](), MOST_BYTES
    for path, (_, size, files) in sorted(sizes.items(), key=lambda entry: entry[1][:2]):
        if not path.is_relative_to(base):
            kept.append(Kept(path.name, None))
        elif size > room or len(kept) + len(files) > MOST_FILES:
            kept.append(Kept(str(path.relative_to(base)), None))
        else:
            room -= size
            kept += [
                Kept(os.path.relpath(file, base), file.read_bytes(), os.access(file, os.X_OK))
                for file in files
            ]
    return kept
