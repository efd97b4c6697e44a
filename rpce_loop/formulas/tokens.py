"""The tokeniser: cuts a formula into words. Any text can be cut; the parser judges the pieces."""

import re
from itertools import pairwise
from typing import NamedTuple

FORMULA_KEYWORDS = ("and", "or", "not", "if", "else")

_BARE_NAME = r"[^\W\d]\w*(?:\.\w+)*"
_DIGIT_RUN = r"[0-9]+(?:_[0-9]+)*"
_FORMULA_WORD = re.compile(
    rf"(?P<number>(?:{_DIGIT_RUN}(?:\.(?:{_DIGIT_RUN})?)?|\.{_DIGIT_RUN})(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_BARE_NAME}|`[^`]+`)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|//|&&|\|\||<>|=[<>]|[<>=!~/]=|\S)"
)


class FormulaToken(NamedTuple):
    """`sort` is number, name, function, text, symbol (a keyword too) or end."""

    sort: str
    written: str
    start: int

    @property
    def bare(self) -> str:
        """Without its quotes or backticks."""
        return self.written[1:-1] if self.written.startswith(("`", '"', "'")) else self.written


def formula_tokens(text: str) -> list[FormulaToken]:
    found = [FormulaToken(w.lastgroup or "", w[0], w.start()) for w in _FORMULA_WORD.finditer(text)]
    end = FormulaToken("end", "", len(text))
    return [*(_in_context(token, after) for token, after in pairwise([*found, end])), end]


def _in_context(token: FormulaToken, after: FormulaToken) -> FormulaToken:
    if token.written in FORMULA_KEYWORDS:
        return token._replace(sort="symbol")
    if token.sort == "name" and after.written == "(":
        return token._replace(sort="function")
    return token


def names_written(text: str) -> list[str]:
    """The names in a text that may be no formula, each once, and without those of functions."""
    return list(dict.fromkeys(t.bare for t in formula_tokens(text) if t.sort == "name"))


def calls(text: str, function: str) -> bool:
    return any(t.sort == "function" and t.written == function for t in formula_tokens(text))


def as_written(name: str) -> str:
    """The name as a formula must spell it."""
    is_bare = re.fullmatch(_BARE_NAME, name) and name not in FORMULA_KEYWORDS
    return name if is_bare else f"`{name}`"
