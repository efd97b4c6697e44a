"""Text in, a checked Formula out. Precedence is Python's."""

import math
from collections.abc import Mapping, Sequence

from rpce_loop.errors import InputError
from rpce_loop.formulas.checking import FormulaMisuse, FormulaPart, check_arguments, combined_part
from rpce_loop.formulas.formula import LARGEST_EXACT_WHOLE, Formula, FormulaKind, FormulaStep
from rpce_loop.formulas.hints import formula_error, function_fix, name_fix, stray_fix
from rpce_loop.formulas.operations import CURVE_FUNCTIONS, FORMULA_COMPARISONS, FORMULA_FUNCTIONS
from rpce_loop.formulas.tokens import FormulaToken, as_written, formula_tokens

MAX_FORMULA_LENGTH = 10_000
MAX_FORMULA_NESTING = 30  # brackets, calls, signs and powers within each other

FORMULA_CONSTANTS = {
    "pi": FormulaPart("number", math.pi),
    **dict.fromkeys(("true", "True"), FormulaPart("flag", 1.0)),
    **dict.fromkeys(("false", "False"), FormulaPart("flag", 0.0)),
}
_BINDS_NOT, _BINDS_COMPARISON, _BINDS_SIGN = 3, 4, 7
_BINDS = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": 8} | dict.fromkeys(
    FORMULA_COMPARISONS, _BINDS_COMPARISON
)


def parse_formula(
    text: str, known: Mapping[str, FormulaKind], curves: Mapping[str, str] | None = None
) -> Formula:
    """Raises InputError, with the place in the formula but no file or key.

    `curves` says which of the known names are a "curve" or a "field".
    """
    if len(text) > MAX_FORMULA_LENGTH:
        limit = f"the limit is {MAX_FORMULA_LENGTH:,} characters"
        raise InputError(f"the formula is too long: {limit}; give parts of it names of their own")
    if not text.strip():
        raise InputError("the formula is empty; write one such as 2 * x")
    return _FormulaParser(text, known, curves or {}).whole_formula()


class _FormulaParser:
    """Each rule appends its steps, and returns what is known of their value."""

    def __init__(
        self, text: str, known: Mapping[str, FormulaKind], curves: Mapping[str, str]
    ) -> None:
        self._text, self._known, self._tokens = text, known, formula_tokens(text)
        self._curves = curves
        self._place = self._depth = 0
        self._steps: list[FormulaStep] = []
        self._used: dict[str, FormulaKind] = {}
        self._texts: dict[str, int] = {}

    def whole_formula(self) -> Formula:
        kind, _, many, source = self._conditional()
        self._expect("")
        if many:
            name = as_written(source)
            fix = f"make one of it, as in max({name}), mean({name}) or at({name}, 2)"
            raise InputError(f"'{source}' is a {many}, and a formula must give one number; {fix}")
        return Formula(self._text, kind, self._used, tuple(self._steps), tuple(self._texts))

    def _conditional(self) -> FormulaPart:
        """A loop, so that a long `else` chain does not count as nesting."""
        branches, part = [], self._binary(0)
        while self._peek() == "if":
            branches.append((self._take(), part, self._binary(0)))
            self._expect("else")
            part = self._binary(0)
        for token, then, condition in reversed(branches):
            part = self._emit(token, "if", [then, condition, part])
        return part

    def _binary(self, above: int) -> FormulaPart:
        """As far as the operators bind more tightly than `above`."""
        part = self._unary(above)
        while (binds := _BINDS.get(self._peek(), 0)) > above:
            token = self._take()
            signs = [token.written]
            right = self._nested(token, _BINDS_SIGN) if signs == ["**"] else self._binary(binds)
            parts = [part, right]
            while binds == _BINDS_COMPARISON and self._peek() in FORMULA_COMPARISONS:
                signs.append(self._take().written)
                parts.append(self._binary(binds))
            part = self._emit(token, " ".join(signs), parts)
        return part

    def _nested(self, token: FormulaToken, above: int | None = None) -> FormulaPart:
        self._depth += 1
        if self._depth > MAX_FORMULA_NESTING:
            problem = f"the limit of {MAX_FORMULA_NESTING} levels of nesting is passed"
            raise formula_error(self._text, token, problem, "give parts of it names of their own")
        part = self._conditional() if above is None else self._binary(above)
        self._depth -= 1
        return part

    def _unary(self, above: int) -> FormulaPart:
        if self._peek() == "not" and above <= _BINDS_NOT:
            token = self._take()
            return self._emit(token, "not", [self._nested(token, _BINDS_NOT)])
        if self._peek() in ("+", "-"):
            token = self._take()
            return self._emit(token, f"sign {token.written}", [self._nested(token, _BINDS_SIGN)])
        if self._peek() == "(":
            part = self._nested(self._take())
            self._expect(")")
            return part
        rules = {
            "number": self._number,
            "text": self._quoted,
            "name": self._name,
            "function": self._call,
        }
        if (sort := self._tokens[self._place].sort) not in rules:
            raise self._stray("a value")
        return rules[sort](self._take())

    def _number(self, token: FormulaToken) -> FormulaPart:
        if math.isinf(number := float(token.written)):
            raise formula_error(self._text, token, "a number is too large", "stay below 1e308")
        is_whole = token.written.replace("_", "").isdigit() and number <= LARGEST_EXACT_WHOLE
        return self._constant(FormulaPart("whole" if is_whole else "number", number))

    def _quoted(self, token: FormulaToken) -> FormulaPart:
        place = self._texts.setdefault(token.bare, len(self._texts))
        return self._constant(FormulaPart((token.bare,), float(place)))

    def _constant(self, part: FormulaPart) -> FormulaPart:
        self._steps.append(FormulaStep("", 0, part.constant or 0.0))
        return part

    def _name(self, token: FormulaToken) -> FormulaPart:
        name = token.bare
        if name not in self._known:
            if token.written in FORMULA_CONSTANTS:
                return self._constant(FORMULA_CONSTANTS[name])
            is_value = any(name in kind for kind in self._used.values() if isinstance(kind, tuple))
            fix = f'put text in quotes: "{name}"' if is_value else name_fix(name, self._known)
            raise formula_error(self._text, token, f"unknown name '{name}'", fix)
        kind = self._used[name] = self._known[name]
        for text in kind if isinstance(kind, tuple) else ():
            self._texts.setdefault(text, len(self._texts))
        self._steps.append(FormulaStep(name))
        return FormulaPart(kind, None, self._curves.get(name, ""), name)

    def _call(self, token: FormulaToken) -> FormulaPart:
        name = token.written
        if name not in FORMULA_FUNCTIONS and name not in CURVE_FUNCTIONS:
            fix = function_fix(name, token.bare in self._known or name == "pi")
            raise formula_error(self._text, token, f"unknown function '{name}'", fix)
        parts = [self._nested(self._take())]
        while self._peek() == ",":
            if name in ("min", "max") and len(parts) == 2:  # in pairs, or all would be held at once
                parts = [self._emit(token, name, parts)]
            parts.append(self._nested(self._take()))
        self._expect(")")
        return self._emit(token, name, parts)

    def _emit(self, token: FormulaToken, symbol: str, parts: Sequence[FormulaPart]) -> FormulaPart:
        self._steps.append(FormulaStep(symbol, len(parts)))
        try:
            if token.sort == "function":
                check_arguments(symbol, len(parts))
            return combined_part(symbol, parts)
        except FormulaMisuse as misuse:
            raise formula_error(self._text, token, *misuse.args) from None

    def _peek(self) -> str:
        return self._tokens[self._place].written

    def _take(self) -> FormulaToken:
        self._place += 1
        return self._tokens[self._place - 1]

    def _expect(self, wanted: str) -> None:
        if self._peek() != wanted:
            raise self._stray(wanted)
        self._take()

    def _stray(self, wanted: str) -> InputError:
        token, before = self._tokens[self._place], self._tokens[self._place - 1]
        problem = f"{wanted} is missing" if token.sort == "end" else f"unexpected '{token.written}'"
        return formula_error(self._text, token, problem, stray_fix(token, before, wanted))
