"""Calls an existing Dakota analysis driver as Dakota does: `driver params.in results.out`."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rpce_adapters.calls import Call, Value, Values
from rpce_adapters.calls.templates import Names, Template
from rpce_adapters.reading import DAKOTA_RESULTS
from rpce_adapters.running.layout import DAKOTA_PARAMETERS

VALUE_ONLY = 1  # the active set vector's request for a value and no derivatives

# Dakota's order of types, by their names in scipy.stats. "" is any other, as a histogram.
_UNCERTAIN = ("norm", "lognorm", "uniform", "loguniform", "triang", "expon", "beta", "gamma")
_ORDER = (*_UNCERTAIN, "gumbel_r", "invweibull", "weibull_min", "", "float", "int", "str")
_SAME_TYPE = {"truncnorm": "norm", "reciprocal": "loguniform", "truncexpon": "expon", "bool": "int"}

_FILES = {"PARAMETERS": DAKOTA_PARAMETERS, "RESULTS": DAKOTA_RESULTS}
_FILE_TOKEN = re.compile(r"(?<!\$)\{(PARAMETERS|RESULTS)\}")  # ${RESULTS} is the shell's
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


@dataclass(frozen=True)
class Dakota:
    line: Template  # the driver's command
    names: Names
    outputs: Sequence[str]
    base: Path
    aprepro: bool

    def call(self, number: int, values: Values) -> Call:
        line = _aprepro_line if self.aprepro else _standard_line
        parameters = "".join(line(tag, value) for tag, value in self._entries(number, values))
        # Dakota puts the working folder and the one that it was started in on the path.
        path = f'PATH=.:{shlex.quote(str(self.base))}:"$PATH"'
        parts = tuple(
            _FILE_TOKEN.sub(lambda token: _FILES[token[1]], part) if isinstance(part, str) else part
            for part in self.line.parts
        )
        driver = replace(self.line, parts=parts).fill_command(values).strip()
        arguments = f" {DAKOTA_PARAMETERS} {DAKOTA_RESULTS}" if parts == self.line.parts else ""
        return Call(
            f"{path}; {driver}{arguments}",
            {DAKOTA_PARAMETERS: parameters.encode()},
            {"DAKOTA_PARAMETERS_FILE": DAKOTA_PARAMETERS, "DAKOTA_RESULTS_FILE": DAKOTA_RESULTS},
        )

    def _entries(self, number: int, values: Values) -> Iterator[tuple[str, Value]]:
        def section(tag: str, count: int) -> tuple[str, int]:
            return _APREPRO_TAGS[tag] if self.aprepro else tag, count

        yield section("variables", len(self.names.inputs))
        yield from ((name, values[name]) for name in self.names.inputs)
        yield section("functions", len(self.outputs))
        yield from ((f"ASV_{i}:{name}", VALUE_ONLY) for i, name in enumerate(self.outputs, 1))
        yield section("derivative_variables", len(self.names.uncertain))
        yield from ((f"DVV_{i}:{name}", i) for i, name in enumerate(self.names.uncertain, 1))
        yield section("analysis_components", 0)
        yield section("eval_id", number)
        yield section("metadata", 0)


def dakota_order(names: Names) -> Names:
    """Sorted by type, as Dakota sorts them. Fixed inputs are its state variables."""

    def rank(name: str) -> int:
        kind = names.kinds.get(name, "")
        return _ORDER.index(_SAME_TYPE.get(kind, kind if kind in _ORDER else ""))

    return Names(sorted(names.uncertain, key=rank), sorted(names.fixed, key=rank), names.kinds)


def _standard_line(tag: str, value: Value) -> str:
    return f"{_text(value):>43} {tag}\n"


def _aprepro_line(tag: str, value: Value) -> str:
    text = f'{"":21}"{value}"' if isinstance(value, str) else _text(value)
    return f"{'':20}{{ {tag:<15} = {text:>22} }}\n"


def _text(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.15e}"
    return value if isinstance(value, str) else str(int(value))
