"""What to tell the user of a Setup: likely mistakes, and a record by which to notice edits."""

import hashlib
import re
from collections.abc import Iterator

from rpce_adapters.calls.command import Command, is_listed, named_files
from rpce_adapters.calls.dakota import Dakota, dakota_order
from rpce_adapters.calls.deck import digest
from rpce_adapters.calls.function import Function
from rpce_adapters.calls.templates import BUILT_IN
from rpce_adapters.definition.setup import KINDS, Setup
from rpce_adapters.parsing.fields import Table

# Other files that a command names there may be logs, which change with every run.
SCRIPT_SUFFIXES = (".py", ".sh", ".pl", ".m", ".jl", ".R")


def warnings(setup: Setup, table: Table) -> Iterator[str]:
    yield from setup.execution.warnings
    for text in setup.texts:
        yield from text.warnings
    for name, value in table.entries.get("env", {}).items():
        if re.search(r"\$\{?[A-Za-z_]", str(value)):
            fix = f"to have it expanded, start the command with: export {name}=...;"
            yield f"simulator.env.{name}: $ is passed on as it is; {fix}"
    for file in setup.templates:
        if not file.template.slots:
            yield f"simulator.templates: {file.template.label} has no {{{{name}}}} placeholder"
    inputs = [*setup.names.uncertain, *setup.names.fixed]
    if isinstance(setup.adapter, Dakota) and "variable_order" not in table:
        theirs = dakota_order(setup.names)
        if (order := [*theirs.uncertain, *theirs.fixed]) != inputs:
            yield (
                f"simulator.variable_order: the driver gets {', '.join(inputs)}, but Dakota would "
                f'send {", ".join(order)}. If it reads by position, set variable_order = "dakota"; '
                'to keep this order, set "file"'
            )
    for name in sorted(set(inputs) & set(BUILT_IN)):
        yield f"inputs.{name}: {{{{{name}}}}} stands for this input, not for the built-in value"
    used = {slot.name for text in setup.texts for slot in text.slots}
    if isinstance(setup.adapter, Command) and (setup.templates or used & set(inputs)):
        for name in (name for name in inputs if name not in used):
            problem = "is used in no template, so it reaches the solver only in inputs.json"
            yield f"inputs.{name}: {problem}; write {{{{{name}}}}} where it belongs"
    listed = [*setup.copies, *(file.template.label for file in setup.templates)]
    written = [rule.file for rule, _ in setup.rules if rule.file]
    for word in named_files(table.text("command"), setup.base):
        if not is_listed(word, listed + written):
            fix = "list it under files if the command reads it"
            yield f'simulator.command: "{word}" is not copied into the run\'s folder; {fix}'


def fingerprint(setup: Setup, table: Table) -> Iterator[tuple[str, str]]:
    """Whatever could change the outputs of a given point."""
    for key in (*KINDS, "protocol", "options", "fail_pattern"):
        if key in table:
            yield key, _without_paths(str(table.entries[key]))
    if isinstance(setup.adapter, Dakota) and setup.adapter.names != setup.names:
        yield "variable_order", "dakota"
    for name, value in table.entries.get("env", {}).items():
        yield f"env {name}", _without_paths(str(value))
    if isinstance(setup.adapter, Function) and setup.adapter.source:
        yield "function source", digest(setup.adapter.source)
    for file in setup.templates:
        yield f"template {file.template.label}", digest(file.source)
    for target, source in setup.copies.items():
        yield f"file {target}", digest(source)
    for path in re.findall(r"\{\{ *campaign_dir *\}\}\"?/([\w./-]+)", table.text("command")):
        if (setup.base / path).suffix in SCRIPT_SUFFIXES and (setup.base / path).is_file():
            yield f"file {path}", digest(setup.base / path)
    for rule, _ in setup.rules:
        parts = [f"{key} = {value}" for key, value in rule._asdict().items() if value][1:]
        if parts:
            yield f"output {rule.name}", ", ".join(parts)


def _without_paths(text: str) -> str:
    """The text, or its hash if it holds an absolute path."""
    if not re.search(r"""(?<![\w.}/])/\w|-[A-Za-z]/\w""", text):
        return text
    return f"sha256:{hashlib.sha256(text.encode()).hexdigest()[:16]}"
