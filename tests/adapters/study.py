"""A study with every kind of input: `NAMES` for a Rig, and the values at one point."""

from rpce_loop.formulas.placeholders import Placeholders
from rpce_loop.formulas.scope import Scope

LAWS = {
    "gauge": {"choices": [0.8, 1, 1.25]},
    "grade": {"labels": ["S235", "S 355"]},
    "plies": {"whole": True},
    "L": {},
    "cracks": {"whole": True},
    "d": {},
}
KINDS = {"gauge": "choice-float", "grade": "choice-str", "plies": "randint", "L": "uniform"}
KINDS |= {"cracks": "poisson", "d": "norm", "mesh": "int"}
GRADES = {"grade": {"S235": {"fy": 235e6}, "S 355": {"fy": 355e6}}}

SCOPE = Scope(LAWS, {"mesh": 20}, GRADES, {"area": "2 * half", "half": "d**2 / 2"}, {}, ["y"])
NAMES = {"inputs": LAWS, "fixed": ["mesh"], "kinds": KINDS, "formulas": Placeholders(SCOPE)}
VALUES = SCOPE.point([1, 1, 4, 2.5, 0, 3])
