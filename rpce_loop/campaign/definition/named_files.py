"""The files that a campaign file names. It need not be valid, and nothing in it is run."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rpce_adapters.calls.command import words_read
from rpce_adapters.errors import SetupError
from rpce_loop.campaign.definition.toml_text import parse_toml
from rpce_loop.errors import InputError

_CAMPAIGN_DIR = re.compile(r"\{\{ *campaign_dir *\}\}/")


def named_files(text: str, base: Path) -> Iterator[tuple[str, Path]]:
    """Each key that may name a file, with its path. `base` is the campaign file's folder.

    A path need not exist: any word of a command might be a file. Only `simulator.files` gives
    folders. The files under [outputs] are left out, as they lie in each run's own folder.
    """
    try:
        document = parse_toml(text)
    except (InputError, SetupError):
        return
    for keys, value in _texts(document, ()):
        for name in _names_in(tuple(key.strip().lower() for key in keys), value):
            relative = os.path.expanduser(_CAMPAIGN_DIR.sub("", name))  # noqa: PTH111 (Path's raises)
            yield ".".join(keys), base / relative


def _texts(value: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Every text in a TOML document, with the keys that lead to it."""
    if isinstance(value, str):
        yield keys, value
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, keys)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _texts(item, (*keys, key))


def _names_in(keys: tuple[str, ...], value: str) -> list[str]:
    match keys:
        case ("simulator", "command"):
            words = words_read(_CAMPAIGN_DIR.sub("", value))
            return [*words, *(word.partition("=")[2] for word in words if "=" in word)]
        case ("simulator", "function"):
            module = value.rpartition(":")[0].strip()
            return [module, module.replace(".", "/") + ".py"]
        case ("simulator" | "inputs" | "levels" | "goal", *_, last) if last != "description":
            return [value]  # a fixed value or a label, too, may be a file that the solver reads
    return []
