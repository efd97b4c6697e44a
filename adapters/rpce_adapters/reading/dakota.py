"""Outputs from a Dakota results file, in its standard form or in JSON."""

import re
from collections.abc import Sequence
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading import Line, Reading
from rpce_adapters.reading.values import is_number, read_number
from rpce_adapters.reading.windows import BLOCK, open_text, unfenced

_FAILED = "the driver reported a failure"
_DERIVATIVES = re.compile(r"(?<!\S)\[|\[(?![^\s\[\]]+\])")  # unlike the bracket in u[1]
_BAD_NUMBER = re.compile(r"[-+.]?\d[-+\d.,eEdD]*")


def read_result(path: Path, name: str, names: Sequence[str]) -> Reading:
    """The value of `name`, one of the `names` that the file holds."""
    with open_text(path) as stream:
        text = unfenced(stream.read(BLOCK))
        if text.lstrip().startswith("{"):
            return _from_json(path, name)
        if stream.read(1):
            raise RunFailure("it is too large for a results file")
    if text.lstrip().lower().startswith("fail"):
        raise RunFailure(_FAILED)
    word, _, line = _in_order(_entries(text, names), names)[names.index(name)]
    return Reading(read_number(word), line)


def _from_json(path: Path, name: str) -> Reading:
    from rpce_adapters.reading.keyed import load_json, read_key

    if str(load_json(path)[2].get("fail", False)).lower() not in ("false", "0", "none"):
        raise RunFailure(_FAILED)
    return read_key(path, f"functions.{name}")


def _entries(text: str, names: Sequence[str]) -> list[tuple[str, str, Line]]:
    """Each value as text, with its label and its line."""
    entries: list[tuple[str, str, Line]] = []
    for line in map(Line._make, enumerate(_DERIVATIVES.split(text, 1)[0].split("\n"), 1)):
        for word in line.text.split():
            if is_number(word) or (_BAD_NUMBER.fullmatch(word) and word not in names):
                entries.append((word, "", line))
            elif entries and not entries[-1][1]:
                entries[-1] = (entries[-1][0], word, entries[-1][2])
            else:
                raise RunFailure("it must hold values, each with an optional label after it")
    return entries


def _in_order(
    entries: list[tuple[str, str, Line]], names: Sequence[str]
) -> list[tuple[str, str, Line]]:
    """Match by label where the labels are the outputs' names, and else by order."""
    labels, keys = [label for _, label, _ in entries], list(names)
    if not set(keys) <= set(labels):
        labels, keys = [label.lower() for label in labels], [name.lower() for name in names]
    if all(labels.count(key) == 1 for key in keys):
        return [entries[labels.index(key)] for key in keys]
    if len(entries) != len(names):
        raise RunFailure(f"it holds {len(entries)} values for {len(names)} outputs")
    if any(label in keys and label != key for label, key in zip(labels, keys, strict=True)):
        raise RunFailure("its labels name only some outputs, in another order; label all or none")
    return entries
