"""The files that go into each run's folder: templates to fill, and files to copy."""

import codecs
import os
from dataclasses import dataclass
from pathlib import Path

from rpce_adapters.calls import Values
from rpce_adapters.calls.names import Names
from rpce_adapters.calls.templates import Template, parse
from rpce_adapters.errors import SetupError
from rpce_adapters.parsing.fields import suggest
from rpce_adapters.reading import STDERR, STDOUT
from rpce_adapters.running.layout import INPUTS

_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True)
class TemplateFile:
    template: Template  # its label is its path in the run's folder
    encoding: str
    source: Path

    def fill(self, values: Values) -> bytes:
        return self.template.fill(values).encode(self.encoding, "surrogateescape")


def read_template(written: str, base: Path, names: Names) -> TemplateFile:
    place = "simulator.templates"
    target, source = locate(written, base, place)
    if source.is_dir():
        raise SetupError(f'{place}: "{written}" is a folder; list it under files, its decks here')
    content = source.read_bytes()
    encoding = _WIDE_ENCODINGS.get(content[:2], "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        encoding, text = "utf-8", content.decode("utf-8", "surrogateescape")
    return TemplateFile(parse(text, target, names, place), encoding, source)


def locate(written: str, base: Path, place: str) -> tuple[str, Path]:
    """A listed file's path in the run's folder, and where it is now."""
    path = Path(os.path.expanduser(written))  # noqa: PTH111 (Path's raises on an unknown user)
    source = base / path
    if not source.exists():
        raise SetupError(f'{place}: "{written}" does not exist; {_nearest_file(source)}')
    if base.is_relative_to(source.resolve()):
        raise SetupError(f'{place}: "{written}" holds the campaign itself; list the files in it')
    if not os.access(source, os.R_OK) or not (source.is_file() or source.is_dir()):
        raise SetupError(f'{place}: "{written}" cannot be read; check its kind and permissions')
    target = path.name if path.is_absolute() or ".." in path.parts else path.as_posix()
    if target in (INPUTS, STDOUT, STDERR):
        raise SetupError(f'{place}: each run writes its own "{target}"; rename yours')
    return target, source


def _nearest_file(missing: Path) -> str:
    folder = missing.parent
    hint = suggest(missing.name, [p.name for p in folder.iterdir()] if folder.is_dir() else [])
    return hint if hint.endswith("?") else "paths are relative to the campaign file"
