"""Validates the rules under [outputs]."""

import os
import re
from pathlib import Path

from rpce_adapters.errors import SetupError
from rpce_adapters.parsing.fields import Fields
from rpce_adapters.reading import DAKOTA_RESULTS, STDERR, STDOUT, Rule
from rpce_adapters.reading.outputs import NOTHING_TO_REDUCE
from rpce_adapters.reading.reductions import REDUCTIONS

# The campaign takes these out before it calls, but they are suggested for a misspelt key.
_CAMPAIGN_KEYS = ("unit", "description", "r2", "min", "max", "formula")
KEYS = ("file", "pattern", "key", "column", "reduce", *_CAMPAIGN_KEYS)

_STREAMS = {"stdout": STDOUT, "stderr": STDERR}


def read_rule(name: str, entries: object) -> Rule:
    table = Fields(f"outputs.{name}", entries, KEYS)
    table.at_most_one(("pattern", "key", "column"))
    reduce = table.choice("reduce", REDUCTIONS, default="")
    rule = Rule(name, _file(table), _pattern(table), table.text("key"), _column(table), reduce)
    is_by_last_line = rule.file and not rule.file.lower().endswith(".json")
    if reduce and is_by_last_line and not (rule.pattern or rule.key or rule.column):
        raise table.error("reduce", NOTHING_TO_REDUCE)
    return rule


def with_dakota_default(rule: Rule) -> Rule:
    if rule.file or rule.pattern or rule.key or rule.column:
        return rule
    if rule.reduce:
        raise SetupError(f"outputs.{rule.name}.reduce: {NOTHING_TO_REDUCE}")
    return Rule(rule.name, DAKOTA_RESULTS)


def _file(table: Fields) -> str:
    written = table.text("file")
    path = Path(os.path.normpath(written))
    if path.is_absolute() or ".." in path.parts or "campaign_dir" in written:
        fix = "have the command write or copy it there, so that runs cannot share a file"
        raise table.error("file", f"must be inside the run's folder; {fix}")
    return _STREAMS.get(written, path.as_posix()) if written else ""


def _pattern(table: Fields) -> str:
    pattern = table.regex("pattern")
    if pattern and not pattern.groups:
        fix = r"put parentheses around the number, as in 'tip\s*=\s*(\S+)'"
        raise table.error("pattern", f"has no group; {fix}")
    return pattern.pattern if pattern else ""


def _column(table: Fields) -> str | int:
    if "column" not in table:
        return ""
    written = str(table.given["column"]).strip()
    if not re.fullmatch(r"-?[0-9]{1,9}", written):
        return table.text("column").strip()
    if int(written) == 0:
        raise table.error("column", "columns count from 1, or from -1 for the last; or give a name")
    return int(written)
