"""An output's model as plain data, for outputs.js."""

from functools import partial
from typing import Any

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.formulas.formula import Formula
from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.designs.gaps import MOST_DOUBT, OUTWARD, REACH, Gap
from rpce_loop.loop.fits import AnyModel
from rpce_loop.posterior.applied import Applied
from rpce_loop.posterior.derived import CurveNumber, Derived
from rpce_loop.surrogate.curves.forms import MOST_GROWTH
from rpce_loop.surrogate.curves.layout import SHORTEST_CURVE, Frame
from rpce_loop.surrogate.curves.pod import LONG
from rpce_loop.surrogate.curves.predictor import ROUNDING_FLOOR
from rpce_loop.surrogate.gp.lookup import SAME_PLACE
from rpce_loop.views.report.what_if.programs import Programs
from rpce_loop.views.report.what_if.sliders import Sliders
from rpce_loop.views.report.what_if.steps import Data, packed


def shown_columns(model: AnyModel) -> slice:
    """A formula is only ever applied to a curve that is kept whole."""
    if isinstance(model, CurveModel) and model.curves.y.shape[1] > LONG:
        return model.overview
    return slice(None)


class Outputs:
    def __init__(self, sliders: Sliders) -> None:
        self._x = sliders.x
        self.programs = Programs(sliders)

    def described(self, model: AnyModel) -> Data:
        if isinstance(model, Derived) and model.inherits_errors:
            scores = [
                packed(errors[..., 0].T) for errors in (model.errors, model.independent_errors)
            ]
            return {"kind": "derived", **self._applied(model), "scores": scores}
        bars = {
            "unseen": self._unseen(model),
            "scale": 0 if model.exact else model.validation.spread_scale,
        }
        if isinstance(model, CurveNumber):
            draws = _moves_of_sources(model)
            more = {"scores": draws, "least": model.least_spread}
            return {"kind": "ofCurves", **bars, **self._applied(model), **more}
        if isinstance(model, CurveModel):
            return {"kind": "curve", **bars, **self._curve(model)}
        return {"kind": "number", **bars, "stack": self.programs.prediction(model.stack)}

    def _curve(self, model: CurveModel) -> Data:
        kept = shown_columns(model)
        modes = model.shape.modes.at_columns(kept)
        form = modes.form
        sizes = np.sqrt(model.curves.variances[kept])
        return {
            "groups": [*map(self.programs.prediction, model.shape.groups)],
            **{key: packed(getattr(modes, key)) for key in ("mean", "components", "dropped", "u")},
            "form": {**vars(form), "extras": form.extras, "growth": MOST_GROWTH},
            "floors": packed(sizes / (model.runs.y.std() or 1.0)),
            "rounding": ROUNDING_FLOOR,
            "layout": self._layout(model),
        }

    def _layout(self, model: CurveModel) -> Data | None:
        layout = model.layout
        if not layout:
            return None
        return {
            "axis": packed(layout.axis),
            "scaled": layout.scaled,
            "varying": layout.varying.tolist(),
            "shortest": SHORTEST_CURVE,
            "lost": packed(0 * model.curves.lost if model.exact else model.curves.lost),
            "ends": [self.programs.prediction(end.stack) for end in model.ends],
            "scales": [end.validation.spread_scale for end in model.ends],
        }

    def _applied(self, model: Derived) -> Data:
        part: Applied = model.part
        sources, formulas = part.scope.recipe([part.name], part.sources)
        return {
            "sources": [[n, part.spans.get(n), _axis(part.axes.get(n))] for n in part.sources],
            "named": [[n, s.column or 0, s.in_rows(self._x).tolist()] for n, s in sources.items()],
            "formulas": [[name, _formula(formula)] for name, formula in formulas.items()],
            "coordinates": self.programs.coordinates(part.basis),
            "runs": [packed(part.z.T), packed(part.y)],
            "same": SAME_PLACE if part.complete else 0.0,
            "spread": float(model.runs.y.std()),
        }

    def _unseen(self, model: AnyModel) -> Data:
        unseen, coverage = model.unseen, model.runs.coverage
        gaps = zip(unseen.strengths, coverage.gaps, strict=False)
        listed = [self._gap(coverage, gap) | {"strength": strength} for strength, gap in gaps]
        places = [packed(table.T) for table in coverage.places(self._x)] if listed else []
        return {"variance": float(unseen.variance), "gaps": listed, "places": places}

    def _gap(self, coverage: Coverage, gap: Gap) -> Data:
        if len(gap.inputs) == 1:
            return {"input": gap.inputs[0], "doubts": packed(gap.doubt(coverage.places(self._x)))}
        reading: Any = gap.reading if isinstance(gap.reading, partial) else partial(gap.reading)
        return {
            "reading": reading.func.__name__,
            "given": [*map(_plain, reading.args)],
            "ends": (gap.seen[[0, -1]] + [-gap.allowance, gap.allowance]).tolist(),
            "steepness": float(OUTWARD * gap.scale / REACH),
            "most": MOST_DOUBT,
        }


def _plain(value: Any) -> Any:
    return [*map(_plain, value)] if isinstance(value, list) else np.asarray(value).tolist()


def _axis(frame: Frame) -> Data | None:
    """None for a field; and for a layout, whose axis comes with each prediction."""
    return packed(frame) if isinstance(frame, np.ndarray) else None


def _formula(formula: Formula) -> Data:
    steps = [[symbol, taken, float(number)] for symbol, taken, number in formula.steps]
    kind = "text" if isinstance(formula.kind, tuple) else formula.kind
    return {"steps": steps, "texts": formula.texts, "kind": kind}


def _moves_of_sources(model: Derived) -> list[list[Data]]:
    """In each draw, by how many of its own deviations each number of each source moves. The first
    draw moves none."""
    posterior, moves = model.posterior, []
    for name, output in posterior.outputs.items():
        scaled = (output.bar_scales * model.errors[posterior.rows[output]])[..., 0]
        of_numbers = scaled[1:] if name in posterior.frames else scaled
        moves.append(np.c_[np.zeros(len(of_numbers)), of_numbers].T)
    return [[*map(packed, draw)] for draw in zip(*moves, strict=True)]
