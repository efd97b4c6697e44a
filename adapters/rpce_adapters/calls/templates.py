"""Text with {{name}} placeholders. Everything else passes through unchanged."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rpce_adapters.calls import Values, formats
from rpce_adapters.calls.quoting import quote_after
from rpce_adapters.errors import RunFailure, SetupError
from rpce_adapters.parsing.excerpts import one_line
from rpce_adapters.parsing.fields import suggest

BUILT_IN = ("run", "campaign_dir", "python")
LITERAL_BRACES = '{{"{{"}}'

_BRACES = re.compile(re.escape(LITERAL_BRACES) + r"|\{\{([^{}\r\n]*)\}\}")
# Lone surrogates stand for the bytes of a name saved in a legacy code page.
_LOOKS_LIKE_NAME = re.compile(r"(?!\d)[\w\udc80-\udcff][\w.\-\udc80-\udcff]*")


@dataclass(frozen=True)
class Names:
    """What a placeholder may name, besides the built-in names."""

    uncertain: Sequence[str]
    fixed: Sequence[str]
    kinds: Mapping[str, str] = field(default_factory=dict)  # a family's name, or a type's

    @property
    def inputs(self) -> list[str]:
        return [*self.uncertain, *self.fixed]

    @property
    def all(self) -> list[str]:
        return [*self.inputs, *BUILT_IN]


@dataclass(frozen=True)
class Slot:
    name: str
    spec: str
    line: int

    def __str__(self) -> str:
        return "{{" + self.name + (f":{self.spec}" if self.spec else "") + "}}"


@dataclass(frozen=True)
class Template:
    label: str  # a file's name, or the key that holds the text
    parts: tuple[str | Slot, ...]
    warnings: tuple[str, ...] = ()

    @property
    def slots(self) -> list[Slot]:
        return [part for part in self.parts if isinstance(part, Slot)]

    def fill(self, values: Values) -> str:
        return "".join(p if isinstance(p, str) else self.write(p, values) for p in self.parts)

    def fill_command(self, values: Values) -> str:
        command = ""
        for part in self.parts:
            if isinstance(part, Slot):
                command += quote_after(command, self.write(part, values))
            else:
                command += part
        return command

    def write(self, slot: Slot, values: Values) -> str:
        try:
            return formats.write(values[slot.name], slot.spec)
        except RunFailure as failure:
            raise RunFailure(f"{self.label}:{slot.line}: {slot} {failure}") from None


def parse(text: str, label: str, names: Names, place: str) -> Template:
    """Split `text` at its placeholders. `place` is the key to blame for a bad one."""
    parts: list[str | Slot] = []
    warnings = []
    done, counted, line = 0, 0, 1
    for braces in _BRACES.finditer(text):
        line, counted = line + text.count("\n", counted, braces.start()), braces.start()
        where = f"{place}: {label}:{line}: {one_line(braces[0])}"
        part = "{{" if braces[1] is None else _slot(braces[1], line, names, where)
        if part:
            parts += [text[done : braces.start()], part]
            done = braces.end()
        elif re.split(r"[-+*/|!%^ ]", braces[1].strip())[0] in names.all:
            warnings.append(f"{where} is left as it is: a placeholder holds a name and no formula")
    return Template(label, (*parts, text[done:]), tuple(warnings))


def _slot(inner: str, line: int, names: Names, where: str) -> Slot | None:
    """The placeholder between double braces, or None if they are the text's own."""
    name, _, spec = (inner, "", "") if inner.strip() in names.all else inner.partition(":")
    name, spec = name.strip(), spec.rstrip()
    if name in names.all:
        if problem := formats.spec_problem(spec, name in names.uncertain):
            raise SetupError(f"{where} {problem}")
        return Slot(name, spec, line)
    if _LOOKS_LIKE_NAME.fullmatch(name):
        raise SetupError(f"{where} names no input; {suggest(name, names.all)}")
    return None
