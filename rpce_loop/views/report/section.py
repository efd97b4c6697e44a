"""All that the report says about one output."""

from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.statistics import Distribution, main_effect
from rpce_loop.campaign.stored import Campaign
from rpce_loop.surrogate.chaos.expansion import Expansion
from rpce_loop.views import wording
from rpce_loop.views.answers import drivers, figure_rows, interactions, usual_figures
from rpce_loop.views.report import figures
from rpce_loop.views.report.canvas import inline_svg, label
from rpce_loop.views.text import quantity, r2_text

EFFECTS_SHOWN = 4
TERMS_SHOWN = 12


def output_section(campaign: Campaign, name: str) -> dict[str, Any]:
    record, model = campaign.record, campaign.model(name)
    unit, score = record.spec.units[name], record.history[-1].scores[name]
    section = {
        "name": name,
        "unit": unit,
        "constant": model.constant,
        "met": None if record.spec.targets[name] is None else record.met(name),
        "accuracy": wording.accuracy_sentence(record, name),
        "caveats": wording.caveats(record, name),
        "outlook": wording.outlook_sentence(record, name),
        "r2": r2_text(score.r2_dcv),
        "lower": r2_text(score.r2_lower),
        "mean": quantity(score.mean, unit, score.std),
        "std": quantity(score.std, unit),
        "drivers": drivers(model, 3),
    }
    if model.constant:
        return section
    title, spread = label(name, unit), Distribution(model)
    misses = model.runs.y - model.validation.held_out[model.runs.point_of_run]
    ranking = model.ranking
    return section | {
        "typical_miss": quantity(float(f"{np.sqrt(np.mean(misses**2)):.2g}"), unit),
        "convergence": inline_svg(partial(figures.convergence, record=record, output=name)),
        "held_out": inline_svg(partial(figures.held_out, model=model, title=title)),
        "distribution": inline_svg(
            partial(figures.distribution, samples=spread.samples, title=title)
        ),
        "figures": figure_rows(usual_figures(spread)),
        "kucherenko": model.inputs.dependent,
        "indices": _indices(model),
        "interactions": interactions(model),
        "effects": _effects(model, record.spec.units, name),
        "parts": [
            (part, r2_text(r2), model.blend.weights.get(part, 0.0))
            for part, r2 in model.validation.part_r2.items()
        ],
        "source": ranking.source if ranking else "",
        "terms": _terms(model),
        "folds": inline_svg(partial(figures.lars_against_omp, ranking=ranking)) if ranking else "",
    }


def _indices(model: Model) -> list[dict[str, Any]]:
    sobol = model.sobol()
    keys = ("first", "total", "first_interval", "total_interval")
    return [
        {"name": sobol.names[i], **{key: getattr(sobol, key)[i] for key in keys}}
        for i in np.argsort(-sobol.total, kind="stable")
    ]


def _effects(model: Model, units: dict[str, str], output: str) -> list[Markup]:
    names = [name for name, _ in drivers(model, EFFECTS_SHOWN)]
    curves = [main_effect(model, model.inputs.names.index(name)) for name in names]
    if not curves:
        return []
    span = min(y.min() for _, y in curves), max(y.max() for _, y in curves)
    draw, up = partial(figures.effect, span=span), label(f"mean {output}")
    return [
        inline_svg(partial(draw, curve=curve, labels=(label(name, units[name]), up)), (2.9, 2.2))
        for name, curve in zip(names, curves, strict=True)
    ]


def _terms(model: Model) -> list[tuple[str, float, str]]:
    """rPCE's leading terms, how often each was chosen, and its coefficient if it was kept."""
    sparse = next(iter(model.blend.parts.values()))
    if not model.ranking or not isinstance(sparse, Expansion):
        return []
    kept = {
        tuple(term): f"{c:.3g}" for term, c in zip(sparse.terms, sparse.coefficients, strict=True)
    }
    terms = map(tuple, model.ranking.terms[:TERMS_SHOWN].tolist())
    return [
        (_term(model.inputs.names, term), frequency, kept.get(term, "left out"))
        for term, frequency in zip(terms, model.ranking.frequency, strict=False)
    ]


def _term(names: tuple[str, ...], degrees: tuple[int, ...]) -> str:
    factors = zip(names, degrees, strict=True)
    return " × ".join(name + f" [{n}]" * (n > 1) for name, n in factors if n)
