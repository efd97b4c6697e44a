"""Read an input deck, a TOML file whose keys docs/sar.md lists, into a Scene."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rpce_simulators.fdtd import bodies
from rpce_simulators.fdtd.scene import Scene, SceneError, Tissue
from rpce_simulators.fdtd.sources import AccessPoint, PlaneWave, Source


@dataclass(frozen=True)
class Number:
    """A key's range. The ranges are wide, and are there to catch a wrong unit."""

    low: float
    high: float
    unit: str = ""
    whole: bool = False
    required: bool = True

    def read(self, value: Any, key: str) -> Any:
        kinds = (int,) if self.whole else (int, float)
        if type(value) not in kinds or not self.low <= value <= self.high:
            wanted = f"{'whole ' * self.whole}number from {self.low:g} to {self.high:g} {self.unit}"
            quotes = ", without quotes" if isinstance(value, str) else ""
            raise SceneError(f"{key}: {value!r} must be a {wanted.strip()}{quotes}")
        return value


_ANGLE = Number(-720, 720, "degrees")
_LENGTH = Number(1e-5, 1, "m")
_COUNT = Number(1, 64, whole=True, required=False)
_GRID = {"cell": replace(_LENGTH, required=False), "cpml": replace(_COUNT, low=4), "gap": _COUNT}
_RUN = {
    "tolerance": Number(1e-6, 0.1, required=False),
    "max_periods": replace(_COUNT, low=7, high=100_000),
    "threads": _COUNT,
}
_TISSUE = {
    "permittivity": Number(1, 1e4),
    "conductivity": Number(0, 100, "S/m"),
    "density": Number(10, 25_000, "kg/m³"),
}
_SHAPES = {"child": {}, "sphere": {"radius": _LENGTH}, "voxels": {"voxel": _LENGTH}}
_WAVE = {"frequency": Number(1e7, 1e11, "Hz"), "facing": _ANGLE}
_SOURCES = {
    "access-point": _WAVE
    | {
        "power": Number(1e-12, 1e6, "W"),
        "distance": Number(0, 100, "m"),
        "direction": _ANGLE,
        "height": Number(-100, 100, "m"),
    },
    "plane-wave": _WAVE | {"power_density": Number(1e-12, 1e6, "W/m²")},
}


def read_deck(path: Path) -> Scene:
    deck = _parse(path)
    _refuse_unknown(deck, "", ("source", "body", "tissues", "grid", "run"))
    frequency, source = _source(_table(deck, "source"))
    body, labels = _body(_table(deck, "body"), path.parent)
    tissues = _tissues(_table(deck, "tissues"), labels)
    if not any(tissue.conductivity for tissue in tissues.values()):
        raise SceneError("tissues: none of the body's tissues conducts; give one a conductivity")
    grid = _numbers(_table(deck, "grid"), "grid.", _GRID)
    run = _numbers(_table(deck, "run"), "run.", _RUN)
    return Scene(body, tissues, source, frequency, **grid, **run)


def _parse(path: Path) -> dict[str, Any]:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Bytes of a legacy code page are harmless in a comment, and get refused anywhere else.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise SceneError("this is not UTF-8 text; save the deck as UTF-8")
    lines = re.split(r"\r\n|\r|\n", text)
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (lines[int(place[1]) - 1] if place else lines[-1]).strip()
        fix = "put a number in place of {{...}}" if "{{" in line else "write `key = 1.5`, as TOML"
        raise SceneError(f"{error}: {line[:80]!r}; {fix}") from None


def _source(table: dict[str, Any]) -> tuple[float, Source]:
    kind = _choice(table, "source.", "kind", _SOURCES)
    values = _numbers(table, "source.", _SOURCES[kind], also=("kind",))
    frequency = values.pop("frequency")
    return frequency, AccessPoint(**values) if kind == "access-point" else PlaneWave(**values)


def _body(table: dict[str, Any], folder: Path) -> tuple[bodies.Body, list[int]]:
    shape = _choice(table, "body.", "shape", _SHAPES)
    also = ("shape", "file") if shape == "voxels" else ("shape",)
    values = _numbers(table, "body.", _SHAPES[shape], also)
    if shape != "voxels":
        return (bodies.CHILD if shape == "child" else bodies.sphere(**values)), [1]
    if not isinstance(table.get("file"), str):
        raise SceneError('body.file: name the phantom, as in file = "phantom.npy"')
    tissue = _phantom(folder / table["file"])
    return bodies.Voxels(tissue, **values), [int(label) for label in np.unique(tissue) if label]


def _phantom(path: Path) -> bodies.Labels:
    try:
        with path.open("rb") as file:
            tissue = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise SceneError(f"body.file: cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise SceneError(f"body.file: {path} is not a whole array; use numpy.save") from None
    if tissue.ndim != 3 or tissue.dtype.kind not in "bui" or not tissue.any() or tissue.min() < 0:
        raise SceneError(
            f"body.file: {path} holds {tissue.dtype} of shape {tissue.shape}; it must be a 3-D "
            "array of whole numbers, 0 for air and above 0 for each of one or more tissues"
        )
    return tissue.view(np.uint8) if tissue.dtype == bool else tissue


def _tissues(table: dict[str, Any], labels: list[int]) -> dict[int, Tissue]:
    """Those that the body uses. A table may list more, as one written for several phantoms."""
    for name in table:
        if not re.fullmatch(r"[1-9][0-9]*", name):
            raise SceneError(f"tissues.{name}: name a tissue by its label, 1 or more; 0 is air")
    return {
        label: Tissue(
            **_numbers(_table(table, str(label), "tissues."), f"tissues.{label}.", _TISSUE)
        )
        for label in labels
    }


def _table(parent: dict[str, Any], name: str, prefix: str = "") -> dict[str, Any]:
    table = parent.get(name, {})
    if not isinstance(table, dict):
        raise SceneError(f"{prefix}{name}: must be a table; put its keys under [{prefix}{name}]")
    return table


def _choice(table: dict[str, Any], prefix: str, key: str, options: Collection[str]) -> str:
    choice = str(table.get(key)).strip().lower()
    if choice not in options:
        problem = f"{table[key]!a} is unknown" if key in table else "missing"
        raise SceneError(f"{prefix}{key}: {problem}; use one of {', '.join(map(repr, options))}")
    return choice


def _numbers(
    table: dict[str, Any], prefix: str, keys: Mapping[str, Number], also: Collection[str] = ()
) -> dict[str, Any]:
    _refuse_unknown(table, prefix, [*also, *keys])
    for key, number in keys.items():
        if number.required and key not in table:
            unit = f" in {number.unit}" if number.unit else ""
            raise SceneError(f"{prefix}{key}: missing; add it as a number{unit}")
    return {key: keys[key].read(table[key], prefix + key) for key in keys if key in table}


def _refuse_unknown(table: dict[str, Any], prefix: str, known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            near = difflib.get_close_matches(key.lower(), known, n=1)
            fix = f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(known)}"
            raise SceneError(f"{prefix}{key}: unknown key; {fix}")
