"""The [goal] table."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from rpce_adapters.errors import SetupError
from rpce_loop.campaign.definition.fields import Fields
from rpce_loop.campaign.definition.toml_text import MAX_FILE_BYTES, parse_toml
from rpce_loop.campaign.record import Record, Spec, Value
from rpce_loop.errors import InputError, suggest
from rpce_loop.goals import Question
from rpce_loop.goals.asking import QUESTIONS, question_from
from rpce_loop.goals.optimisation.goal import ONE_OBJECTIVE
from rpce_loop.study.ledger import Extent, Setting
from rpce_loop.tables.files import read_text
from rpce_loop.tables.layout import Note
from rpce_loop.tables.measurements import read_measurements

SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}


def read_question(top: Fields, spec: Spec, source: Path, text: str, note: Note) -> dict[str, Any]:
    """Its keys with their defaults filled in and its measurements read, or none without a table."""
    if "goal" not in top:
        return {}
    kinds = [*QUESTIONS, *SPELLINGS]
    fields = Fields("goal", top.table("goal"), (*kinds, "subject_to", "within"))
    objectives = [key for key in kinds if key in fields and key not in ("chance", "match")]
    if len(objectives) > 1:
        raise fields.error(objectives[1], f"cannot go with {objectives[0]}: {ONE_OBJECTIVE}")
    fields.at_most_one(kinds)
    if not (key := next((key for key in kinds if key in fields), "")):
        raise fields.error(
            "", 'asks nothing; add chance = "y > 3", minimise = "y" or [goal.match], or remove it'
        )
    written: dict[str, Any]
    if key == "match":
        entries = dict(fields.table(key))
        if "within" in entries and "within" not in spec.targets:  # it came below [goal.match]
            fields.given["within"] = entries.pop("within")
        written = {key: {n: _measured(n, e, spec, source, text, note) for n, e in entries.items()}}
    elif objectives and isinstance(fields.given[key], list):
        raise fields.error(key, f"is a list, but {ONE_OBJECTIVE}")
    else:
        written = {SPELLINGS.get(key, key): fields.text(key)}
    if "subject_to" in fields:
        if key in ("chance", "match"):
            raise fields.error("subject_to", "goes only with minimise or maximise; remove it")
        written["subject_to"] = fields.texts("subject_to")
    if "within" in fields:
        written["within"] = _share(fields, "within")
    try:
        return question_from(written).written
    except InputError as error:
        raise InputError(f"goal.{error}") from None


def _share(fields: Fields, key: str) -> float:
    """0.1, or "10%"."""
    if isinstance(given := fields.given[key], str) and given.strip().endswith("%"):
        return Fields(fields.place, {key: given.strip()[:-1]}, [key]).number(key) / 100
    return fields.number(key)


def _measured(name: str, given: Any, spec: Spec, source: Path, text: str, note: Note) -> Any:
    if name not in spec.targets:
        hint = suggest(name, spec.targets)
        raise InputError(f"goal.match.{name}: {_line_of(name, text)}'{name}' is no output; {hint}")
    if not isinstance(given, dict):
        return given
    fields = Fields(f"goal.match.{name}", given, ("value", "at", "error", "file", "sheet"))
    for inline in ("value", "at"):
        fields.at_most_one(("file", inline))
    if "file" not in fields:
        return fields.given
    path, sheet = source.parent / fields.text("file"), fields.text("sheet")
    units, inputs = output_units(spec), input_values(spec)
    entry = read_measurements(path, units, spec.axes, note, name, sheet, inputs)[name]
    return (
        entry
        | {"file": fields.text("file")}
        | ({"error": fields.given["error"]} if "error" in fields else {})
    )


def _line_of(name: str, text: str) -> str:
    """Of a measurement in the campaign file, as the start of a message."""
    goal = re.search(r"^\s*\[\s*goal", text, re.MULTILINE | re.IGNORECASE)
    key = re.compile(rf"""(?<![\w-])["']?{re.escape(name)}["']?\s*[=.\]]""")
    found = key.search(text, goal.end()) if goal else None
    return f"line {text.count(chr(10), 0, found.start()) + 1}: " if found else ""


def output_units(spec: Spec) -> dict[str, str]:
    return {name: spec.units[name] for name in spec.targets}


def input_values(spec: Spec) -> dict[str, Value | None]:
    """Every input, with its value if it is fixed or a level sets it."""
    return {name: spec.fixed.get(name) for name in spec.order} | spec.level_values(spec.plan.last)


def check_question(
    spec: Spec, extents: Mapping[str, Extent] | None = None, continuous: Collection[str] = ()
) -> None:
    if spec.question:
        setting = Setting(spec.scope, spec.limits, extents or {}, continuous)
        try:
            question_from(spec.question).check(setting)
        except InputError as error:
            raise InputError(f"goal.{error}") from None


def own_question(record: Record, note: Note) -> Question | None:
    """The file's, if that or its measurements were edited since the last `resume`."""
    written = record.spec.question
    files = [entry["file"] for entry in written.get("match", {}).values()]
    if {"goal", *files} & {*record.noticed.places}:
        text = read_text(source := record.noticed.store.parent / record.source, MAX_FILE_BYTES)
        try:
            top = Fields("", parse_toml(text), ["goal"], others=True)
            written = read_question(top, record.spec, source, text, note)
        except (InputError, SetupError) as error:
            raise InputError(f"{source}: {error}") from None
    return question_from(written) if written else None
