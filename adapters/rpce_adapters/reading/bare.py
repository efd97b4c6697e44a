"""Outputs with no rule: a last line of numbers, or a Dakota results file."""

import re
from collections.abc import Sequence
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading import Line
from rpce_adapters.reading.numbers import is_number
from rpce_adapters.reading.text import BLOCK, last_lines, open_text

Found = dict[str, tuple[str, Line]]  # output -> its number as text, and where that stands


def find_on_last_line(path: Path, names: Sequence[str]) -> Found:
    lines = last_lines(path)
    words = re.split(r"\s*[,;]\s*|\s+", lines[-1].text.strip()) if lines else []
    if len(words) != len(names) or not all(map(is_number, words)):
        wanted = "one number" if len(names) == 1 else f"{len(names)} numbers"
        problem = f"the last line is not just {wanted}" if lines else "it is empty"
        fix = r"add a rule under [outputs], such as pattern = 'result = (\S+)'"
        raise RunFailure(f"{problem}; {fix}")
    return {name: (word, lines[-1]) for name, word in zip(names, words, strict=True)}


def find_dakota_results(path: Path, names: Sequence[str]) -> Found:
    """Match by label where the labels are the outputs' names, and else by order."""
    entries = _dakota_entries(path)
    labels = [label for _, label, _ in entries]
    if not all(name in labels for name in names):
        labels, keys = [label.lower() for label in labels], [name.lower() for name in names]
    else:
        keys = list(names)
    if all(labels.count(key) == 1 for key in keys):
        entries = [entries[labels.index(key)] for key in keys]
    elif len(entries) != len(names):
        raise RunFailure(f"it holds {len(entries)} values for {len(names)} outputs")
    elif any(label in keys and label != key for label, key in zip(labels, keys, strict=True)):
        raise RunFailure("its labels name only some outputs, in another order; label all or none")
    return {name: (word, line) for name, (word, _, line) in zip(names, entries, strict=True)}


def _dakota_entries(path: Path) -> list[tuple[str, str, Line]]:
    with open_text(path) as stream:
        text = stream.read(BLOCK)
        if stream.read(1):
            raise RunFailure("it is too large for a results file")
    if text.lstrip().lower().startswith("fail"):
        raise RunFailure("the driver reported a failure")
    entries: list[tuple[str, str, Line]] = []
    values = text.partition("[")[0]  # gradients and Hessians follow in brackets
    for line in map(Line._make, enumerate(values.split("\n"), 1)):
        for word in line.text.split():
            if is_number(word) or re.match(r"[-+.]?\d", word):
                entries.append((word, "", line))
            elif entries and not entries[-1][1]:
                entries[-1] = (entries[-1][0], word, entries[-1][2])
            else:
                raise RunFailure("it must hold values, each with an optional label after it")
    return entries
