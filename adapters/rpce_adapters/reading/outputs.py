"""Applies every output's rule to a run's folder."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.excerpts import one_line, quote
from rpce_adapters.reading import Reading, Rule
from rpce_adapters.reading.windows import windows
from rpce_adapters.running.layout import DAKOTA_RESULTS, OUTPUTS, STDERR, STDOUT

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
        values[rule.name], line = _read(folder / rule.file, rule, rules)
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
    with _blaming(f"{rule.name}: {rule.file}"):
        if rule.pattern:
            from rpce_adapters.reading.pattern import read_pattern

            return read_pattern(path, rule.pattern)
        if rule.column:
            from rpce_adapters.reading.table import read_column

            return read_column(path, rule.column)
        if rule.key:
            from rpce_adapters.reading.keyed import read_key

            return read_key(path, rule.key)
        sharing = [other.name for other in rules if other[1:] == rule[1:]]
        if rule.file == DAKOTA_RESULTS:
            from rpce_adapters.reading.dakota import read_result

            return read_result(path, rule.name, sharing)
        from rpce_adapters.reading.bare import read_last_line

        return read_last_line(path, rule.name, sharing)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except RunFailure as failure:
        raise RunFailure(f"{place}: {failure}") from None
