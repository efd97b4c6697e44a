"""One entry of [inputs] turned into a law or a fixed value."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from rpce_adapters.parsing.fields import as_number
from rpce_loop.campaign.definition.fields import Fields
from rpce_loop.campaign.record import Value
from rpce_loop.errors import InputError, suggest
from rpce_loop.inputs.laws import Law, Measured, Truncated, parameter_names
from rpce_loop.inputs.space import DISCRETE_ADVICE
from rpce_loop.tables.layout import Note
from rpce_loop.tables.reader import open_table

LABELS = ("unit", "description")
FEWEST_SAMPLES = 5
SMALLEST_MASS = 1e-12
_ALIASES = {"gaussian": "normal", "gauss": "normal", "triangle": "triangular"}
_ALIASES |= {"empirical": "samples", "measured": "samples"}
_DISCRETE = ("integer", "int", "categorical", "category", "choice", "discrete", "bool", "boolean")


def _range(fields: Fields) -> tuple[float, float]:
    low, high = fields.number("min"), fields.number("max")
    if not low < high:
        raise fields.error("", f"min ({low}) must be below max ({high})")
    return low, high


def _uniform(fields: Fields) -> Law:
    low, high = _range(fields)
    return stats.uniform(low, high - low)


def _loguniform(fields: Fields) -> Law:
    fields.positive("min")
    return stats.loguniform(*_range(fields))


def _triangular(fields: Fields) -> Law:
    (low, high), mode = _range(fields), fields.number("mode")
    if not low <= mode <= high:
        raise fields.error("mode", f"must lie between min ({low}) and max ({high})")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _normal(fields: Fields) -> Law:
    return stats.norm(fields.number("mean"), fields.positive("std"))


def _lognormal(fields: Fields) -> Law:
    mean, std = fields.positive("mean"), fields.positive("std")
    ratio = 1 + (std / mean) * (std / mean)
    return stats.lognorm(math.sqrt(math.log(ratio)), scale=mean / math.sqrt(ratio))


def _gumbel(fields: Fields) -> Law:
    scale = fields.positive("std") * math.sqrt(6) / math.pi
    return stats.gumbel_r(fields.number("mean") - np.euler_gamma * scale, scale)


# Where min and max are not among a family's own keys, they truncate it.
FAMILIES: dict[str, tuple[tuple[str, ...], Callable[[Fields], Law]]] = {
    "uniform": (("min", "max"), _uniform),
    "loguniform": (("min", "max"), _loguniform),
    "triangular": (("min", "mode", "max"), _triangular),
    "normal": (("mean", "std"), _normal),
    "lognormal": (("mean", "std"), _lognormal),
    "gumbel": (("mean", "std"), _gumbel),
}


def read_input(name: str, entry: Any, base: Path, note: Note) -> tuple[Law | Value, str]:
    """The input's law, or its value if it is fixed; and its unit."""
    place = f"inputs.{name}"
    if isinstance(entry, list):
        raise InputError(
            f'{place}: a list is no distribution; for a range write {{ distribution = "uniform", '
            f"min = ..., max = ... }}. For a list of choices: {DISCRETE_ADVICE}"
        )
    if not isinstance(entry, dict):
        return _fixed(place, entry), ""
    head = Fields(place, entry, ("distribution", "value", "samples", *LABELS), others=True)
    if "value" in head and "distribution" not in head:
        fields = Fields(place, entry, ("value", *LABELS))
        return _fixed(place, fields.given["value"]), fields.label("unit")
    if "distribution" not in head and "samples" not in head:
        Fields(place, entry, ("distribution", "min", "max", "mean", "std", "mode", *LABELS))
        raise head.error("distribution", f"is missing; use one of {', '.join(FAMILIES)}")
    return _law(head, entry, base, note), head.label("unit")


def _fixed(place: str, value: Any) -> Value:
    if isinstance(value, str):
        number = None if re.match(r"0\d", value) else as_number(value)  # "007" is a label
        return value if number is None else int(value) if value.lstrip("+-").isdigit() else number
    if isinstance(value, bool) or as_number(value) is not None:
        return value
    raise InputError(f"{place}: a fixed value must be a finite number, text, true or false")


def _law(head: Fields, entry: dict[str, Any], base: Path, note: Note) -> Law:
    written = head.label("distribution", "samples").strip().lower()
    plain = re.sub(r"[\s_-]", "", written)
    name, dist = _ALIASES.get(plain, plain), getattr(stats, written, None)
    if name in _DISCRETE or isinstance(dist, stats.rv_discrete):
        raise head.error("", DISCRETE_ADVICE)
    own = parameter_names(written) if isinstance(dist, stats.rv_continuous) else []
    keys: tuple[str, ...]
    make: Callable[[Fields], Law]
    if name == "samples":
        keys, make = ("samples", "column", "sheet"), lambda fields: _measured(fields, base, note)
    elif own and (name not in FAMILIES or set(own) & {key.lower() for key in head.rest}):
        keys, make = tuple(own), lambda fields: _scipy_family(fields, written)
    elif name in FAMILIES:
        keys, make = FAMILIES[name]
    else:
        families = [n for n, d in vars(stats).items() if isinstance(d, stats.rv_continuous)]
        hint = suggest(written, [*FAMILIES, "samples", *families])
        if not hint.endswith("?"):
            hint = f"use {', '.join(FAMILIES)}, samples, or a continuous family of scipy.stats"
        raise head.error("distribution", f"'{written}' is unknown; {hint}")
    fields = Fields(
        head.place, entry, dict.fromkeys(("distribution", *keys, "min", "max", *LABELS))
    )
    law = make(fields)
    return law if "min" in keys else _truncated(law, fields)


def _scipy_family(fields: Fields, name: str) -> Law:
    given = {key: fields.number(key) for key in parameter_names(name)[:-2]}
    given |= {"loc": fields.number("loc")} if "loc" in fields else {}
    given |= {"scale": fields.positive("scale")} if "scale" in fields else {}
    law = getattr(stats, name)(**given)
    if np.isnan(law.support()).any():
        raise fields.error("", f"{given} is out of range; see the help of scipy.stats.{name}")
    return law


def _truncated(law: Law, fields: Fields) -> Law:
    if "min" in fields and "max" in fields:
        _range(fields)
    low = fields.number("min") if "min" in fields else -np.inf
    high = fields.number("max") if "max" in fields else np.inf
    start, end = law.support()
    truncated = Truncated(law, low, high)
    beyond = -np.inf < low < start or end < high < np.inf
    unscaled = np.isfinite(end - start) and "scale" not in fields and "samples" not in fields
    if (beyond and unscaled) or not truncated.mass > SMALLEST_MASS:
        raise fields.error(
            "",
            f"min and max only cut a distribution, and this one lies between {law.ppf(0.001):.4g} "
            f"and {law.ppf(0.999):.4g}; move it with its own parameters, such as loc and scale",
        )
    return truncated if low > start or high < end else law


def _measured(fields: Fields, base: Path, note: Note) -> Law:
    given = fields.given.get("samples")
    if isinstance(given, str):
        samples = _sample_file(base / given, fields, note)
    elif isinstance(given, list) and None not in (numbers := [as_number(v) for v in given]):
        samples = np.array(numbers)
    else:
        raise fields.error("samples", "give a list of numbers, or a table's file name in quotes")
    if len(samples) < FEWEST_SAMPLES or np.ptp(samples) == 0:
        raise fields.error(
            "samples", f"give at least {FEWEST_SAMPLES} values that are not all equal"
        )
    return Measured.of(samples)


def _sample_file(path: Path, fields: Fields, note: Note) -> np.ndarray:
    name = fields.label("column", fields.place.removeprefix("inputs."))
    sheet = fields.label("sheet")
    try:
        with open_table(path, {name: ""}, sheet, note) as table:
            if table.width == 1 and table.header and "column" not in fields:
                name = table.header[0]
            columns = table.columns([name], optional=[name])
            values = np.concatenate([table.values(rows, columns)[:, 0] for rows in table.chunks()])
    except InputError as error:
        raise fields.error("samples", str(error)) from None
    return values[~np.isnan(values)]
