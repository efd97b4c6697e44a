"""A script, run in a run's folder: calls a function on inputs.json and writes outputs.json.

Usage: function_caller.py FILE_OR_MODULE FUNCTION OUTPUT...
It stands alone, so that it starts quickly and the function finds none of our modules loaded.
"""

import importlib
import importlib.util
import json
import os
import sys
from pathlib import Path
from typing import Any

FAILURE_NOTE = "failure.txt"  # the supervisor takes the run's reason from it


class BadReturn(Exception):
    """The function returned something other than its outputs."""


def load(where: str) -> object:
    if not where.endswith(".py"):
        return importlib.import_module(where)
    # Under its own name where that is free, so that the function's objects can be pickled.
    name = Path(where).stem if Path(where).stem not in sys.modules else "simulator_function"
    spec = importlib.util.spec_from_file_location(name, where)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def as_outputs(returned: object, names: list[str]) -> dict[str, float]:
    if not names:
        return {}  # every output is read from a file
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if hasattr(returned, "items"):
        wanted = {name.lower() for name in names}
        pairs = ((str(key), value) for key, value in returned.items())
        return {key: as_number(key, value) for key, value in pairs if key.lower() in wanted}
    if len(names) > 1:
        raise BadReturn(f"the function must return a dict with the keys {', '.join(names)}")
    return {names[0]: as_number(names[0], returned)}


def as_number(name: str, value: Any) -> float:
    if getattr(value, "size", None) == 1 and hasattr(value, "item"):
        is_masked = hasattr(value, "filled") and value.mask.any()  # its item would be a number
        value = float("nan") if is_masked else value.item()  # a NumPy scalar, or an array of one
    if not hasattr(value, "__float__") or getattr(value, "size", 1) != 1:
        problem = f"the function returned a {type(value).__name__}, not a real number, for {name}"
        raise BadReturn(f"{problem}; return one number")
    return float(value)


def call(where: str, name: str, outputs: list[str]) -> dict[str, float]:
    search = json.loads(os.environ.pop("RPCE_LOOP_PATH"))
    sys.path[:] = dict.fromkeys([*search["first"], *sys.path, *search["last"]])
    inputs = json.loads(Path("inputs.json").read_bytes())
    function = load(where)
    for part in name.split("."):
        function = getattr(function, part)
    if not callable(function):
        raise BadReturn(f"{name} is not a function")
    return as_outputs(function(**inputs), outputs)


def main() -> None:
    where, name, *outputs = sys.argv[1:]
    del sys.argv[1:]
    folder = os.open(".", os.O_RDONLY)  # the function may change folder, and the folder may move
    try:
        file, text, status = "outputs.json", json.dumps(call(where, name, outputs), indent=1), 0
    except BaseException as error:
        if not isinstance(error, BadReturn):
            sys.excepthook(type(error), error, error.__traceback__)
        words = f"{type(error).__name__}: {error}".removesuffix(": ")
        file, text, status = FAILURE_NOTE, words.removeprefix("BadReturn: "), 1
    os.fchdir(folder)
    Path(file).write_text(text + "\n", "utf-8", "replace")
    sys.exit(status)


if __name__ == "__main__":
    main()
