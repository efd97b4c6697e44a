"""Applies every output's rule to a run's folder."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import one_line, quote
from rpce_adapters.reading import DAKOTA_RESULTS, OUTPUTS, STDERR, STDOUT, Reading, Rule
from rpce_adapters.reading.values import read_number
from rpce_adapters.reading.windows import windows

SOURCE_LENGTH = 200


def read_outputs(
    folder: Path, rules: Sequence[Rule], stale: Collection[str] = ()
) -> tuple[dict[str, float], dict[str, str]]:
    """Each output's value, and its source as "file:line: text".

    `stale` names the files that were copied in and that the run did not change.
    """
    has_json = (folder / OUTPUTS).exists() and OUTPUTS not in stale
    rules = [_completed(rule, has_json) for rule in rules]
    values, sources = {}, {}
    for rule in rules:
        if rule.file in stale:
            raise RunFailure(f"{rule.file} was copied in, and the run did not write it anew")
        if not (folder / rule.file).is_file():
            raise RunFailure(f"the run wrote no {rule.file}")
        try:
            values[rule.name], line = _read(folder / rule.file, rule, rules)
        except RunFailure as failure:
            raise RunFailure(f"{rule.name}: {rule.file}: {failure}") from None
        sources[rule.name] = f"{rule.file}:{line.number}: {one_line(line.text, SOURCE_LENGTH)}"
    return values, sources


def check_fail_pattern(folder: Path, source: str) -> None:
    pattern = re.compile(source, re.MULTILINE)
    for log in (STDERR, STDOUT):
        for window in windows(folder / log) if (folder / log).is_file() else ():
            for match in window.matches(pattern):
                line = window.line_at(match.end() - len(match[0].lstrip()))
                raise RunFailure(f"fail_pattern matched: {quote(line.text)}")


def _completed(rule: Rule, has_json: bool) -> Rule:
    """The rule with its defaults filled in."""
    if rule.pattern or rule.column:
        return rule._replace(file=rule.file or STDOUT)
    file = rule.file or (OUTPUTS if has_json else STDOUT)
    is_json = file.lower().endswith(".json")
    return rule._replace(file=file, key=rule.key or (rule.name if is_json else ""))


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
    word, line = find(path, [other.name for other in rules if other[1:] == rule[1:]])[rule.name]
    return Reading(read_number(word), line)
