"""A campaign's models as the text of a module: the code of `standalone`, and its data."""

import json
from typing import Any

from rpce_loop.analysis.derived import Derived
from rpce_loop.analysis.model import Model
from rpce_loop.campaign.stored import Campaign
from rpce_loop.surrogate.state import basis_state, blend_state
from rpce_loop.views.exports.bundling import bundle


def _as_json(data: Any) -> str:
    return json.dumps(data, default=lambda array: array.tolist())


def _design(model: Model) -> str:
    """The runs, and the basis. Outputs that were fitted to other runs order their labels anew."""
    laws, runs = json.dumps(model.inputs.fitted_over.describe()["laws"]), model.runs
    return _as_json({"laws": laws, "basis": basis_state(runs.basis), "points": runs.points.x})


def _output(model: Model) -> dict[str, Any]:
    if isinstance(model, Derived):
        return {"spans": model.part.spans, "y": model.part.y, "complete": model.part.complete}
    return {"parts": blend_state(model.blend)}


def module_text(campaign: Campaign) -> str:
    spec, models = campaign.record.spec, campaign.models
    inputs, designs = next(iter(models.values())).inputs, dict[str, int]()
    outputs = {
        name: _output(model) | {"design": designs.setdefault(_design(model), len(designs))}
        for name, model in models.items()
    }
    scope = [spec.inputs["laws"], spec.fixed, spec.properties, spec.formulas, spec.derived]
    data = {
        "held": inputs.held,
        "columns": inputs.columns,
        "scope": json.dumps([*scope, spec.output_names]) if spec.derived else "",
        "designs": {str(place): json.loads(design) for design, place in designs.items()},
        "outputs": outputs,
    }
    code = bundle(f"{__package__}.standalone")
    return code + f"INPUTS, OUTPUTS, predict = _exported({_as_json(data)!r})\n"
