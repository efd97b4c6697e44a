"""What a distribution's name most likely means, if it is none of ours or of `scipy.stats`."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from scipy import stats

from rpce_loop.inputs.distributions import parameter_names

# scipy's nearest spelling is often another distribution: half of `dweibull` is negative.
TEXTBOOK_NAMES = {
    "weibull_min": ("weibull", "weibull2", "weibull3", "wbl", "rosinrammler"),
    "expon": ("exponential", "exp", "negativeexponential"),
    "invweibull": ("frechet", "fréchet", "inverseweibull"),
    "genextreme": ("gev", "generalizedextremevalue", "generalisedextremevalue", "extremevalue"),
    "genpareto": ("gpd", "generalizedpareto", "generalisedpareto"),
    "gumbel": ("gumbelmax", "largestextremevalue"),
    "gumbel_l": ("gumbelmin", "smallestextremevalue"),
    "t": ("student", "studentt", "studentst"),
    "chi2": ("chisquare", "chisquared"),
    "f": ("fisher", "fishersnedecor"),
    "invgamma": ("inversegamma",),
    "invgauss": ("inversegaussian", "inversenormal"),
    "fisk": ("loglogistic",),
    "fatiguelife": ("birnbaumsaunders",),
    "laplace": ("doubleexponential",),
    "cauchy": ("lorentz", "lorentzian"),
    "rice": ("rician", "ricean"),
    "beta": ("pert", "betapert"),
    "trapezoid": ("trapezoidal", "trapezium"),
    "halfnorm": ("halfnormal",),
    "foldnorm": ("foldednormal",),
    "skewnorm": ("skewnormal",),
    "vonmises": ("circularnormal", "wrappednormal"),
    "normal": ("truncatednormal", "truncnormal", "truncatedgaussian", "gaussian"),
    "lognormal": ("loggaussian", "logn"),
    "uniform": ("rectangular", "unif", "flat"),
    "integer": ("discreteuniform", "uniforminteger"),
    "binom": ("binomial",),
    "nbinom": ("negativebinomial",),
    "geom": ("geometric",),
    "hypergeom": ("hypergeometric",),
}
REMARKS = {
    "weibull_min": "c is the shape",
    "expon": "scale is the mean, or 1 / rate",
    "genextreme": "c is minus the usual shape",
}
ALIKE = 0.8  # lets a slip of the fingers through, but not another family's name


def family_hint(written: str, ours: Sequence[str]) -> str:
    """The fix for an unknown name. `ours` are the campaign file's own families."""
    of_scipy = [
        n for n, d in vars(stats).items() if isinstance(d, stats.rv_continuous | stats.rv_discrete)
    ]
    usual = {name: family for family, names in TEXTBOOK_NAMES.items() for name in names}
    usual |= {name: name for name in ours}
    meanings = {_letters(name): name for name in of_scipy} | usual
    name = re.sub(r"(distribution|dist|uncertain)$", "", _letters(written))
    near = (
        [name]
        if name in meanings
        else get_close_matches(name, usual, 1, ALIKE) or get_close_matches(name, meanings, 1, ALIKE)
    )
    if not near:
        return f"use {', '.join(ours)}, or a family of scipy.stats"
    if (family := meanings[near[0]]) in ours:
        return f"did you mean '{family}'?"
    remark = f"; {REMARKS[family]}" if family in REMARKS else ""
    return f"did you mean '{family}'? It takes {', '.join(parameter_names(family))}{remark}"


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)
