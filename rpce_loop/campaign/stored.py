"""A stored campaign, for reading: `load`, and `save` for a model made in Python."""

import os
import warnings
from dataclasses import asdict, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.campaign.definition.fields import naming
from rpce_loop.campaign.editing.notices import edit_notices
from rpce_loop.campaign.editing.noticing import notice_edits
from rpce_loop.campaign.record import FORMAT_VERSION, Record, Spec
from rpce_loop.campaign.store.file import Store, read_campaign
from rpce_loop.campaign.store.fits import keep_fit, restore_fit
from rpce_loop.campaign.store.lock import locked
from rpce_loop.campaign.store.paths import is_store, store_path
from rpce_loop.campaign.upgrading import open_store
from rpce_loop.errors import EditWarning, InputError, suggest
from rpce_loop.goals import Question
from rpce_loop.loop.fits import AnyModel, Fit
from rpce_loop.posterior.derived import Derived
from rpce_loop.posterior.failures import failing
from rpce_loop.study.ledger import OK, Answer
from rpce_loop.study.plan import Plan
from rpce_loop.surrogate.cross_validation import FEWEST_POINTS


class Campaign:
    """A campaign as of its last commit. Only `model` and `outputs` are public."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record, self._latest = read_campaign(path)
        if self.record.format_version < FORMAT_VERSION:
            store = open_store(path)
            self.record, self._latest = store.record, store.latest
        notice_edits(self.record, path)
        self.outputs = self.record.spec.output_names

    @cached_property
    def fit(self) -> Fit:
        if self.record.withdrawn:
            raise InputError(
                f"{self.path}: no model since the campaign was edited; "
                f"go on with `rpce-loop resume {self.path}`"
            )
        if self._latest is None:
            raise InputError(
                f"{self.path}: no model yet, with {len(self.record.final(OK))} good runs. "
                f"The first fit comes after the first design, and needs at least {FEWEST_POINTS}"
            )
        return restore_fit(self.record, self._latest)

    @property
    def models(self) -> dict[str, AnyModel]:
        return self.fit.models

    def model(self, output: str | None = None) -> AnyModel:
        """The latest model of an output. With only one output, the name can be left out."""
        name = self.outputs[0] if output is None and len(self.outputs) == 1 else str(output)
        if name not in self.outputs:
            raise InputError(
                f"{self.path}: no output is named '{name}'; {suggest(name, self.outputs)}"
            )
        if name not in self.models:
            raise InputError(
                f"{self.path}: '{name}' has no model yet, as fewer than {FEWEST_POINTS} runs "
                f"have it; go on with `rpce-loop resume {self.path}`"
            )
        return self.models[name]

    def answer_to(self, question: Question) -> Answer:
        """From the latest models. No run is started, and nothing is written."""
        answer = self._answer(question)
        if "match" in question.written or not self.record.calibration:
            return answer
        return answer | {"calibration": self.record.calibration}

    def _answer(self, question: Question) -> Answer:
        record, goal = self.record, self.record.spec.asking(question)
        with naming(self.path):
            question.check(record.setting)
        if not record.scores and question.written == record.spec.question:
            return goal.shown(None)
        if record.history and goal.answered(record.history[-1]):
            return goal.shown(record.history[-1])
        return goal.shown(goal.again(self.fit, record.history[-1], record.fit_before))

    def _repr_html_(self) -> str:
        return self.record.as_html(f"Campaign {self.path.name}", edit_notices(self.record))

    def __repr__(self) -> str:
        return f"<Campaign {self.path.name}: {len(self.record.runs)} runs of {self.outputs}>"


def load(path: str | os.PathLike[str]) -> Campaign:
    """Read a campaign, named by its .h5 or its .toml file. No code in it is run.

    It warns if an edit has left the answers in doubt.
    """
    campaign = Campaign(store_path(Path(path)))
    if notices := edit_notices(campaign.record):
        warnings.warn(" ".join(notices), EditWarning, stacklevel=2)
    return campaign


def save(model: AnyModel, path: str | os.PathLike[str], name: str = "y") -> None:
    """Store a model and its runs as a new campaign, whose one output is called `name`."""
    target, names = Path(path), list(model.inputs.names)
    if isinstance(model, Derived):
        raise InputError(f"{target}: '{model.part.name}' is a formula; save the outputs it uses")
    if not is_store(target) or target.exists():
        raise InputError(f"{target}: give the name of a new file that ends in .h5")
    if name in names:
        raise InputError(
            f"name: an input is called '{name}' too; choose another name for the output"
        )
    good, count = len(model.runs.y), len(model.runs.y) + len(model.runs.failed)
    units, plan = dict.fromkeys([*names, name], ""), Plan(max_runs=count)
    distributions, settings = model.inputs.describe(), asdict(model.settings)
    curves = model.curves.given if isinstance(model, CurveModel) else []
    axes = {name: "" if curves[0].axis is None else "axis"} if curves else {}
    point = model.inputs.decoded(model.inputs.medians[None]).tolist()[0]
    held = {n: v for n, v in zip(names, point, strict=True) if n not in model.inputs.uncertain}
    spec = Spec(distributions, held, names, units, {name: None}, plan, settings, axes=axes)
    store = Store(target, record := Record(spec, spec.written_goal, state="budget"))
    results = np.pad(model.runs.y, (0, count - good), constant_values=np.nan)
    for x, y, curve in zip_longest([*model.runs.x, *model.runs.failed], results, curves):
        record.enter(record.add(x), np.array([y]), curves={name: curve} if curve else None)
    for run in record.runs:  # the model has them, wild or not
        run.trusted = True
    for run in record.runs[: model.runs.aimed]:  # only their number is known
        run.aimed = True
    seen = {name: record.y()[:good, 0]}
    fit = Fit([*range(1, good + 1)], [*range(good + 1, count + 1)], seen, {name: model}, spec)
    record.history.append(replace(spec.goal.answer(fit, None), failing=failing(fit.surrogates)))
    keep_fit(store, fit)
    with locked(target):
        store.commit()
