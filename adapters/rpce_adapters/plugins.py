"""Finds the adapters and backends that other packages add by entry point."""

from collections.abc import Iterable
from typing import Any

from rpce_adapters.errors import SetupError
from rpce_adapters.parsing.fields import suggest


def load_plugin(group: str, name: str, place: str, built_in: Iterable[str] = ()) -> Any:
    from importlib.metadata import entry_points  # slow, and the built-in ones do without

    points = {point.name.lower(): point for point in entry_points(group=group)}
    if name.lower() not in points:
        known = [*built_in, *points]
        fix = suggest(name, known) if known else f"install the package that adds it to {group}"
        raise SetupError(f'{place}: "{name}" is not known; {fix}')
    try:
        return points[name.lower()].load()
    except Exception as error:
        problem = f'"{name}" does not load ({type(error).__name__}: {error})'
        raise SetupError(f"{place}: {problem}; reinstall its package") from error
