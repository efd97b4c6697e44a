"""An output by key, from a JSON document."""

import json
import math
import re
import struct
from binascii import a2b_base64
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rpce_adapters.errors import RunFailure
from rpce_adapters.parsing.text import Line, unfenced
from rpce_adapters.reading import Reading
from rpce_adapters.reading.values import read_number
from rpce_adapters.reading.windows import last_lines, open_text

MAX_BYTES = 64 << 20  # JSON cannot be read in flat memory
PACKED = "little-endian doubles in base64"  # as function_caller.py writes a long curve

_CONFLICT = object()
_STEP = re.compile(r"\[(-?\d+)\]\.?|\.*(.+?)(?:\.|(?=\[-?\d+\])|$)", re.DOTALL)  # [0], or a name


class Document(NamedTuple):
    text: str
    first_line: int
    root: Any


def read_key(path: Path, key: str) -> Reading:
    word, line = find_key(load_json(path), key)
    return Reading(read_number(word), line)


def every_item(path: Path, key: str) -> Iterator[tuple[float, int, str]]:
    """Those of the list at `key`, all on the line where it starts. One number is a list of one."""
    document = load_json(path)
    found = _follow(document.root, key)
    if not (items := found if isinstance(found, list) else [found]):
        raise RunFailure(f'the key "{key}" holds an empty list')
    line = _line_of(document, key, "")
    for item in items:
        word = _word(item, key, "reduce takes a flat list")
        yield read_number(word), line, f'"{key}": {word}'


def whole_list(document: Document, key: str) -> tuple[list[float], int]:
    """The numbers at `key`, with lists of lists flattened, and the line where they start."""
    items, line = _follow(document.root, key), _line_of(document, key, "")
    if not isinstance(items, list):
        _word(items, key, f"name a list, as in {key}.NAME")
        raise RunFailure(f'line {line}: the key "{key}" holds one value, not a list')
    while items and all(isinstance(item, list) for item in items):
        if len(set(map(len, items))) > 1:
            raise RunFailure(f'line {line}: the lists in "{key}" differ in length')
        items = [inner for item in items for inner in item]
    if not items:
        raise RunFailure(f'line {line}: the key "{key}" holds an empty list')
    with suppress(TypeError, ValueError):  # the quick way, for plain numbers
        values = list(map(float, items))
        text = "" if set(map(type, items)) == {float} else "".join(items)
        if not text.encode().strip(b"0123456789+-.eE") and math.isfinite(sum(values)):
            return values, line
    values = []
    try:
        for item in items:
            values.append(read_number(_word(item, key, "write a list of numbers")))
    except RunFailure as failure:
        place = f'line {line}: value {len(values) + 1:,} of "{key}"'
        raise RunFailure(f"{place}: {failure}") from None
    return values, line


def find_key(document: Document, key: str) -> tuple[str, Line]:
    """The text at `key`, in which dots lead into objects and lists: "stress.max", "u.-1"."""
    value = _follow(document.root, key)
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    fix = (
        'set reduce = "max", or over for a curve'
        if isinstance(value, list)
        else f"name one, as in {key}.NAME"
    )
    word = _word(value, key, fix)
    return word, Line(_line_of(document, key, word), f'"{key}": {word}')


def _word(value: Any, key: str, fix_for_several: str) -> str:
    if value is _CONFLICT:
        raise RunFailure(f'the key "{key}" is there twice, with different values')
    if isinstance(value, list | dict):
        raise RunFailure(f'the key "{key}" holds several values, not a number; {fix_for_several}')
    if not isinstance(value, str | float):
        raise RunFailure(f'the key "{key}" holds {json.dumps(value)}, not a number')
    return str(value)


def _line_of(document: Document, key: str, word: str) -> int:
    return document.first_line + document.text.count("\n", 0, _position(document.text, key, word))


def load_json(path: Path) -> Document:
    """The whole file as JSON, or else its last line, as in a log or JSON Lines."""
    fits = path.stat().st_size <= MAX_BYTES
    with open_text(path) as stream:
        text = unfenced(stream.read()) if fits else ""
    try:
        return Document(text, 1, _parse(text))
    except RecursionError:
        raise RunFailure("not valid JSON, or nested beyond the limit of some 900 levels") from None
    except ValueError:
        lines = last_lines(path)
    with suppress(ValueError, RecursionError):
        if lines and lines[-1].text.startswith("{"):
            return Document(lines[-1].text, lines[-1].number, _parse(lines[-1].text))
    raise RunFailure("not valid JSON" if fits else "too large for JSON (over 64 MB)")


def _parse(text: str) -> Any:
    """Numbers stay text, so that one reader judges them all."""
    return json.loads(
        text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any] | list[float]:
    if len(pairs) == 1 and pairs[0][0] == PACKED:
        content = a2b_base64(str(pairs[0][1]))
        return list(struct.unpack_from(f"<{len(content) // 8}d", content))
    entries: dict[str, Any] = {}
    for key, value in pairs:
        entries[key] = value if entries.get(key, value) == value else _CONFLICT
    return entries


def _follow(node: Any, key: str) -> Any:
    rest = key
    while rest and node is not _CONFLICT:
        if isinstance(node, dict) and (whole := _entry(node, rest)) is not None:
            return node[whole]
        first = next(_STEP.finditer(rest))
        step, rest = first[1] or first[2], rest[first.end() :]
        if isinstance(node, dict) and (name := _entry(node, step)) is not None:
            node = node[name]
        elif isinstance(node, list) and _is_index(step, len(node)):
            node = node[int(step)]
        else:
            raise RunFailure(f'there is no key "{key}"')
    return node


def _entry(node: dict[str, Any], name: str) -> str | None:
    alike = [key for key in node if key.strip().lower() == name.lower()]
    return name if name in node else alike[0] if len(alike) == 1 else None


def _is_index(step: str, length: int) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,9}", step)) and -length <= int(step) < length


def _position(text: str, key: str, value: str) -> int:
    """Where the value most likely stands; the json module does not say."""
    position = 0
    for step in re.split(r"[.\[]", key):
        position = max(position, text.find(f'"{step}"', position))
    return max(position, text.find(value, position))
