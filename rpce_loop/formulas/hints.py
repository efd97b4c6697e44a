"""What to tell someone who wrote a formula as another language would have it."""

from collections.abc import Iterable

from rpce_loop.errors import InputError, suggest
from rpce_loop.formulas.operations import CURVE_FUNCTIONS, FORMULA_FUNCTIONS
from rpce_loop.formulas.tokens import FORMULA_KEYWORDS, FormulaToken, as_written

SHOWN_CHARACTERS = 40  # of a formula, on each side of a fault
LONGEST_HINT = 200

_FIX_BY_SPELLINGS = {
    "^": "write ** for a power",
    "=": "write == to compare; a formula is only what stands right of an equals sign",
    "&& & AND And": "write and",
    "|| | OR Or": "write or",
    "! ~ NOT Not": "write not",
    "<> ~= /= ≠": "write !=",
    "=< ≤": "write <=",
    "=> ≥": "write >=",
    "− – —": "write a plain -",
    "× ·": "write *",
    "÷": "write /",
    "//": "write floor(a / b)",
    "%": "write / 100 for a percentage, or a - b * floor(a / b) for a remainder",
    "? : IF If where ifelse": "write a if condition else b",
    "[ ] { }": "write names bare, and group with ( ); for a value of a curve, write at(v, 2)",
    "“ ” ‘ ’": 'use straight quotes (")',
    "\" ' `": "close it with the same mark",
    ",": "write decimals with a point, as in 0.5, and no commas between thousands",
    ")": "remove it, or add its (",
    "in is": 'compare with ==, as in a == "x" or a == "y"',
    "ln": "write log",
    "pow power": "write a ** b",
    "int": "write floor or round",
    "atan arctan": "write atan2(x, 1)",
    "asin arcsin": "write atan2(x, sqrt(1 - x**2))",
    "acos arccos": "write atan2(sqrt(1 - x**2), x)",
    "radians": "multiply by pi / 180",
    "degrees": "multiply by 180 / pi",
    "sum": "write a + b",
    "rms": "write sqrt(mean(v**2))",
    "avg average": "write mean",
}
SPELLING_FIXES = {word: fix for words, fix in _FIX_BY_SPELLINGS.items() for word in words.split()}


def formula_error(text: str, token: FormulaToken, problem: str, fix: str) -> InputError:
    first, last = max(0, token.start - SHOWN_CHARACTERS), token.start + SHOWN_CHARACTERS
    shown = "..." * (first > 0) + text[first:last] + "..." * (last < len(text))
    place = "at the end" if token.sort == "end" else f"at character {token.start + 1}"
    message = f"{_shortened(problem)} {place} of '{shown}'; {_shortened(fix)}"
    return InputError("".join(c if c.isprintable() else " " for c in message))


def _shortened(words: str) -> str:
    return words if len(words) <= LONGEST_HINT else words[:LONGEST_HINT] + "..."


def name_fix(name: str, known: Iterable[str]) -> str:
    if name in FORMULA_FUNCTIONS:
        return f"it is a function, so write {name}(...)"
    if name.endswith(("²", "³")):
        return "write ** for a power"
    hint = suggest(name[:LONGEST_HINT], [*map(as_written, known), "pi"])
    return "write exp(1)" if name == "e" and not hint.endswith("?") else hint


def function_fix(name: str, is_value: bool) -> str:
    if is_value:
        return f"write {name} * (...) to multiply"
    return SPELLING_FIXES.get(name) or suggest(
        name[:LONGEST_HINT].split(".")[-1], dict.fromkeys([*FORMULA_FUNCTIONS, *CURVE_FUNCTIONS])
    )


def stray_fix(token: FormulaToken, before: FormulaToken, wanted: str) -> str:
    """For a token that stands where `wanted` should: a value, ")", "else" or the end ("")."""
    if wanted == "a value":
        if token.written == "*" and before.written in ("*", "**"):
            return "write ** for a power, with no space in it"
        if token.written in FORMULA_KEYWORDS:
            return f"put a value before it, or write `{token.written}` if it is a name"
        if token.written in SPELLING_FIXES and token.written not in ",)":
            return SPELLING_FIXES[token.written]
        return "put a number or a name there"
    if wanted == "else" and token.written in ("", ")", ",", "if"):
        return "write a if condition else b"
    if token.written in SPELLING_FIXES:
        return SPELLING_FIXES[token.written]
    if token.sort == "end":
        return f"add {wanted}"
    if token.sort != "symbol" or token.written == "(":
        return "put an operator before it, such as * to multiply, or an odd name in `backticks`"
    return "remove it, or put a name that holds it in `backticks`"
