"""A Python function, called in a process of its own like any other command."""

import ast
import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

from rpce_adapters.calls import Call, Values
from rpce_adapters.calls.deck import locate
from rpce_adapters.calls.function_caller import WISHES
from rpce_adapters.errors import SetupError
from rpce_adapters.parsing.fields import suggest

PLACE = "simulator.function"

_CALLER = Path(__file__).with_name("function_caller.py")


@dataclass(frozen=True)
class Function:
    module: str
    name: str
    source: Path | None  # the module's file, if it has one
    folders: Sequence[Path]  # where the function's imports are looked for first
    is_file: bool
    outputs: Sequence[str]
    lists: Sequence[str] = ()  # the outputs that may be lists
    derived: Mapping[str, Sequence[str]] = field(default_factory=dict)  # with the inputs behind
    curves: Sequence[str] = ()  # the keys of curves, fields and axes

    def call(self, number: int, values: Values) -> Call:
        where = str(self.source) if self.is_file else self.module
        words = [sys.executable, "-P", str(_CALLER), where, self.name, *self.outputs]
        # This process's path comes last: a script or a notebook may have added to it.
        ours = [str(Path(entry).absolute()) for entry in sys.path]
        search = json.dumps({"first": list(map(str, self.folders)), "last": ours})
        wishes = {"lists": [*self.lists], "derived": {**self.derived}, "curves": [*self.curves]}
        files = {WISHES: json.dumps(wishes).encode()} if any(wishes.values()) else {}
        return Call(shlex.join(words), files, {"RPCE_LOOP_PATH": search})


def find_function(written: str, base: Path, outputs: Sequence[str]) -> Function:
    """Look the function up without running any of its code."""
    where, _, name = (part.strip() for part in written.rpartition(":"))
    if not where or not all(part.isidentifier() for part in name.split(".")):
        raise SetupError(f'{PLACE}: "{written}" is not like "model.py:name" or "pkg.module:name"')
    is_file = where.endswith(".py")
    source = locate(where, base, PLACE)[1] if is_file else _module_source(where, base)
    if source and source.suffix == ".py":
        _check_defines(source, name.split(".")[0], where)
    folders = [source.parent, base] if source and is_file else [base]
    return Function(where, name, source, folders, is_file, outputs)


def _module_source(module: str, base: Path) -> Path | None:
    """Walk down the packages by hand, since importlib's find_spec would import them."""
    top, *rest = module.split(".")
    spec = (PathFinder.find_spec(top, [str(base), *sys.path]) or _installed(top)) if top else None
    for part in rest:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or []))
    if spec is None:
        fix = 'install it, or name a file as in "model.py:name"'
        raise SetupError(f'{PLACE}: there is no module "{module}"; {fix}')
    return Path(spec.origin) if spec.origin and spec.has_location else None


def _installed(package: str) -> ModuleSpec | None:
    """A package that is not on the path, such as an editable install."""
    try:
        return find_spec(package)
    except ValueError:  # __main__
        return None


def _check_defines(source: Path, name: str, where: str) -> None:
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError) as error:
        raise SetupError(f"{PLACE}: {where} is not valid Python: {error}") from None
    functions = [n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)]
    bound = {n.asname or n.name for n in nodes if isinstance(n, ast.alias)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name)}
    if not {name, "*", "__getattr__", "globals"} & {*functions, *bound}:
        fix = suggest(name, functions) if functions else "define it there"
        raise SetupError(f'{PLACE}: {where} has no function "{name}"; {fix}')
