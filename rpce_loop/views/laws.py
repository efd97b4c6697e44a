"""An input's distribution in words, as `check` and the report give it."""

import math
from collections.abc import Mapping
from typing import Any

from rpce_loop.campaign.record import Spec
from rpce_loop.inputs.discrete import label_text
from rpce_loop.views.text import listed

MOST_CHOICES = 12


def input_words(spec: Spec, name: str) -> str:
    if name in spec.formulas:
        return f"= {' '.join(spec.formulas[name].split())}"
    if name in spec.fixed:
        earlier = ", but varied in earlier runs" * (name in spec.inputs["laws"])
        return f"fixed at {label_text(spec.fixed[name])}{earlier}"
    if name in spec.assumed:
        return f"assumed {spec.assumed[name]}"
    return _law_words(spec.inputs["laws"][name])


def _law_words(law: Mapping[str, Any]) -> str:
    if "weights" in law:
        return _choice_words(law.get("labels") or law["choices"], law["weights"])
    given = law.get("parameters", {}) | {key: law[key] for key in ("min", "max") if key in law}
    if law.get("family") == "randint":
        low, high = (given[end] + given.get("loc", 0) for end in ("low", "high"))
        low, high = max(low, law.get("min", low)), min(high - 1, law.get("max", high))
        return f"a whole number from {math.ceil(low)} to {math.floor(high)}"
    numbers = ", ".join(f"{key} = {value:.6g}" for key, value in given.items())
    words = f"{law['family']}({numbers})" if "family" in law else f"measured samples {numbers}"
    if "periodic" in law:
        return "{}, periodic from {:.6g} to {:.6g}".format(words.strip(), *law["periodic"])
    return f"a whole number, {words}" if law.get("whole") else words


def _choice_words(values: list[Any], weights: list[float]) -> str:
    shares = {label_text(v): weight for v, weight in zip(values, weights, strict=True) if weight}
    if len(set(shares.values())) == 1:
        return f"one of {listed([*shares], MOST_CHOICES)}"
    return f"one of {listed([f'{v} ({100 * p:.3g} %)' for v, p in shares.items()], MOST_CHOICES)}"
