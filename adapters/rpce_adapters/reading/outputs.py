"""Applies every output's rule to a run's folder."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import one_line, quote
from rpce_adapters.parsing.text import Line
from rpce_adapters.reading import DAKOTA_RESULTS, OUTPUTS, STDERR, STDOUT, CurveRead, Reading, Rule
from rpce_adapters.reading.reductions import Entry, reduce_entries
from rpce_adapters.reading.values import read_number
from rpce_adapters.reading.windows import windows

if TYPE_CHECKING:
    from rpce_adapters.reading.curves import CurveFile

SOURCE_LENGTH = 200
MATCHED_FAIL_PATTERN = "fail_pattern matched"
NOTHING_TO_REDUCE = "reduce needs several values; add a pattern, a column or a key"


def read_outputs(
    folder: Path, rules: Sequence[Rule], stale: Collection[str] = (), only: str = ""
) -> tuple[dict[str, float | CurveRead], dict[str, str]]:
    """Each output's value, and its source as "file:line: text".

    `stale` names the files that were copied in and that the run did not change. With `only`,
    the other rules serve just to share out a last line.
    """
    has_json = (folder / OUTPUTS).exists() and OUTPUTS not in stale
    rules = [_completed(rule, has_json) for rule in rules]
    values: dict[str, float | CurveRead] = {}
    sources, curve_file = {}, cache(_curve_file)
    for rule in (rule for rule in rules if only in ("", rule.name)):
        if rule.file in stale:
            raise RunFailure(f"{rule.file} was copied in, and the run did not write it anew")
        if not (folder / rule.file).is_file():
            raise RunFailure(f"the run wrote no {rule.file}")
        try:
            if rule.shape == "number":
                values[rule.name], line, note = _reduced(folder / rule.file, rule, rules)
            else:
                values[rule.name], number, summary = curve_file(folder / rule.file).read(rule)
                line, note = Line(number, summary), ""
        except RunFailure as failure:
            raise RunFailure(f"{rule.name}: {rule.file}: {failure}") from None
        sources[rule.name] = f"{rule.file}:{line.number}: {one_line(line.text, SOURCE_LENGTH)}"
        sources[rule.name] += f" ({note})" if note else ""
    return values, sources


def check_fail_pattern(folder: Path, source: str) -> None:
    pattern = re.compile(source, re.MULTILINE)
    for log in (STDERR, STDOUT):
        for window in windows(folder / log) if (folder / log).is_file() else ():
            for match in window.matches(pattern):
                line = window.line_at(match.end() - len(match[0].lstrip()))
                raise RunFailure(f"{MATCHED_FAIL_PATTERN}: {quote(line.text)}")


def _completed(rule: Rule, has_json: bool) -> Rule:
    """The rule with its defaults filled in."""
    if rule.pattern or rule.column:
        return rule._replace(file=rule.file or STDOUT)
    file = rule.file or (OUTPUTS if has_json else STDOUT)
    is_json = file.lower().endswith(".json") or rule.shape != "number"
    return rule._replace(file=file, key=rule.key or (rule.name if is_json else ""))


def _curve_file(path: Path) -> "CurveFile":
    from rpce_adapters.reading.curves import CurveFile

    return CurveFile(path)


def _reduced(path: Path, rule: Rule, rules: Sequence[Rule]) -> tuple[float, Line, str]:
    """Of a log or a table, the last value is read alone: what came before may well be NaN."""
    if not rule.reduce or (rule.reduce == "last" and not rule.key):
        return *_read(path, rule, rules), ""
    return reduce_entries(_entries(path, rule), rule.reduce)


def _entries(path: Path, rule: Rule) -> Iterator[Entry]:
    if rule.pattern:
        from rpce_adapters.reading.matches import every_match

        return every_match(path, rule.pattern)
    if rule.column:
        from rpce_adapters.reading.rows import every_row

        return every_row(path, rule.column)
    if rule.key:
        from rpce_adapters.reading.keyed import every_item

        return every_item(path, rule.key)
    raise RunFailure(NOTHING_TO_REDUCE)


def _read(path: Path, rule: Rule, rules: Sequence[Rule]) -> Reading:
    # Only the reader in use is imported: this runs once for every simulator call.
    if rule.pattern:
        from rpce_adapters.reading.pattern import read_pattern

        return read_pattern(path, rule.pattern)
    if rule.column:
        from rpce_adapters.reading.table import read_column

        return read_column(path, rule.column)
    if rule.key:
        from rpce_adapters.reading.keyed import read_key

        return read_key(path, rule.key)
    from rpce_adapters.reading.bare import find_dakota_results, find_on_last_line

    find = find_dakota_results if rule.file == DAKOTA_RESULTS else find_on_last_line
    word, line = find(path, [other.name for other in rules if other[1:5] == rule[1:5]])[rule.name]
    return Reading(read_number(word), line)
