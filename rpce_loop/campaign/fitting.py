"""The learner's side of a campaign: models from the record, and new points into it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Integers
from rpce_loop.campaign.record import FAILED, OK, Iteration, Record, Run
from rpce_loop.campaign.store import Store
from rpce_loop.campaign.tree import Tree
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.step import propose, score
from rpce_loop.surrogate.basis import Basis
from rpce_loop.surrogate.model import Model, fit_runs
from rpce_loop.surrogate.parts import Runs, Settings
from rpce_loop.surrogate.state import (
    basis_state,
    blend_state,
    model_state,
    restore_basis,
    restore_model,
)
from rpce_loop.surrogate.validation import FEWEST_POINTS


def restore_models(record: Record, latest: Tree | None) -> dict[str, Model]:
    if latest is None:
        return {}
    inputs = record.spec.space()
    failures = [run.number for run in record.having(FAILED)]  # format version 1 did not list them
    used, failed = (
        [record.runs[number - 1] for number in numbers]
        for numbers in (latest["runs"], latest.get("failed", failures))
    )
    each = _by_output(record, inputs, restore_basis(latest["basis"], inputs), used, failed)
    return {
        name: restore_model(latest["outputs"][str(j)], runs)
        for j, (name, runs) in enumerate(each.items())
    }


def _by_output(
    record: Record, inputs: Inputs, basis: Basis, good: list[Run], failed: list[Run]
) -> dict[str, Runs]:
    y = record.y(good).T.copy()
    first = Runs(inputs, basis, record.x(good), y[0], record.x(failed))
    return dict(zip(record.spec.targets, [first, *map(first.of_output, y[1:])], strict=True))


def keep_models(
    store: Store, numbers: Integers, models: Mapping[str, Model], previous: Mapping[str, Model]
) -> None:
    """Add an iteration for models that were fitted to the runs with these numbers."""
    fresh = ~np.isin(numbers, store.latest["runs"] if store.latest else [])
    scores = {name: score(model, previous.get(name), fresh) for name, model in models.items()}
    runs = next(iter(models.values())).runs
    shared = {"runs": numbers.astype(np.int16), "basis": basis_state(runs.basis)}
    brief = {str(j): {"parts": blend_state(m.blend)} for j, m in enumerate(models.values())}
    whole = {str(j): model_state(model) for j, model in enumerate(models.values())}
    store.record.history.append(Iteration(len(numbers), len(runs), scores))
    failed = np.array([run.number for run in store.record.having(FAILED)], dtype=np.int16)
    store.add_fit(shared | {"outputs": brief}, shared | {"failed": failed, "outputs": whole})


class Fitter:
    """Works from the stored models only, so that an interruption cannot change the next points."""

    def __init__(self, store: Store) -> None:
        self.store, self.record = store, store.record
        self.inputs = self.record.spec.space()
        self.settings = Settings(**self.record.spec.surrogate)

    @cached_property
    def _basis(self) -> Basis:
        return Basis.of(self.inputs)

    @property
    def stale(self) -> bool:
        """Whether there are runs or settings that the last fit has not seen."""
        good, latest = len(self.record.having(OK)), self.store.latest
        if latest is None:
            return good >= FEWEST_POINTS
        # A run that failed in a gap shows that there is nothing to be found there.
        blind = any(score.unexplored for score in self.record.history[-1].scores.values())
        return (
            good != len(latest["runs"])
            or (blind and len(self.record.having(FAILED)) != len(latest.get("failed", ())))
            or Settings(**latest["outputs"]["0"]["settings"]) != self.settings
        )

    def fit(self, good: list[Run] | None = None) -> bool:
        """Fit every output to the good runs. False if too few of those are distinct."""
        record, good = self.record, good or self.record.having(OK)
        if len(Runs(self.inputs, self._basis, record.x(good), record.y(good))) < FEWEST_POINTS:
            return False
        each = _by_output(record, self.inputs, self._basis, good, record.having(FAILED))
        models = {name: fit_runs(runs, self.settings) for name, runs in each.items()}
        previous = restore_models(self.record, self.store.latest)
        keep_models(self.store, np.array([run.number for run in good]), models, previous)
        return True

    def add_points(self, size: int | None = None) -> None:
        """Add the next batch, or `size` points, as pending runs."""
        record, spec = self.record, self.record.spec
        if size is None:
            size = spec.plan.next_size(len(self.inputs), len(record.runs))
        guided = spec.plan.points == "guided"
        models = restore_models(record, self.store.latest) if guided else {}
        failed = np.array([run.status == FAILED for run in record.runs], dtype=bool)
        for x in propose(
            self.inputs, record.x(), failed, models, spec.targets, size, self.settings.seed
        ):
            record.add(x)
