"""A curve's pattern as two, each with its own group first, which is the one that readers take."""

import re

_PIECE = re.compile(r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?P=|\(\?\(|\(\??")
_REFERS_BACK = re.compile(r"\\[1-9]|\(\?P=|\(\?\(")


def axis_and_value_patterns(source: str, over: str | int) -> tuple[str, str]:
    """Both match the same texts. Raises ValueError, with the problem and the fix."""
    pattern = re.compile(source)
    if pattern.groups < 2:
        raise ValueError(r"the pattern needs a group for the axis too, as in 't=(\S+) v=(\S+)'")
    axis = pattern.groupindex.get(over, 0) if isinstance(over, str) else over
    if not 1 <= axis <= pattern.groups:
        raise ValueError(f"give the number of the axis's group, from 1 to {pattern.groups}")
    pieces = list(_PIECE.finditer(source))
    openings = [piece for piece in pieces if piece[0] == "(" or piece[0].startswith("(?P<")]
    if len(openings) != pattern.groups or any(_REFERS_BACK.fullmatch(p[0]) for p in pieces):
        raise ValueError("a curve's pattern can have no back references or comments; remove them")
    return _uncaptured(source, openings[: axis - 1]), _uncaptured(source, openings[: axis == 1])


def _uncaptured(source: str, openings: list[re.Match[str]]) -> str:
    for opening in reversed(openings):
        source = f"{source[: opening.start()]}(?:{source[opening.end() :]}"
    return source
