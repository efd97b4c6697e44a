"""Which parts are worth every fold: those that fall behind drop out early."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import GAUSSIAN_PROCESSES, REGIMES, Fitted, fit_base_model
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.mixture_of_experts.building import Builder
from rpce_loop.surrogate.mixture_of_experts.survey import survey
from rpce_loop.surrogate.multifidelity import HELPFUL, Cheap, lifts
from rpce_loop.surrogate.outer_folds import OuterFolds
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.pce.resampling import FOLD_COUNTS
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import DROP_RATIO, BaseModel
from rpce_loop.threads import in_threads

PROMISING = 0.05  # rPCE's LOO error, as a share of the best kernel's held-out error
FEW_RUNS = 100  # up to here a kernel's search is mostly Python, which threads only slow down
PROBING_RUNS, PROBING_PER_INPUT = 200, 10  # that show whether a sparse expansion can win
PROBE_LEEWAY = 10.0  # with few runs, more resampling gains much and costs little
SETTLING_RUNS, SETTLING_PER_INPUT = 150, 15  # more change a kernel's hyperparameters little
# A part drops out when even its flattering error is this many times the best held-out one. One
# search may have gone astray, so the first fold alone must show more.
BEHIND, BEHIND_AT_FIRST = 2.0, 5.0
USUAL_GROWTH, MOST_OVERREACH = 1.5, 5.0
FRESH_POINTS = 512


class ModelSelection(OuterFolds):
    def __init__(self, runs: Runs, settings: Settings) -> None:
        super().__init__(runs, settings)
        self._growths: dict[tuple[str, int, bool], float] = {}
        self._few = len(runs) <= FEW_RUNS

    @cached_property
    def _teams(self) -> list[list[int]]:
        """With runs to spare, several folds share a search, on the rows that none holds out."""
        needed = max(SETTLING_RUNS, SETTLING_PER_INPUT * len(self.runs.inputs))
        count = len(self.training)
        size = int(np.clip(count * (1 - needed / len(self.runs)), 1, max(count // 2, 1)))
        return [[*range(count)][start : start + size] for start in range(0, count, size)]

    def _fit_team(self, job: tuple[str, list[int]]) -> list[Fitted]:
        name, team = job
        if len(team) == 1 or name not in GAUSSIAN_PROCESSES:
            return [self._fit(name, fold) for fold in team]
        rng = np.random.default_rng([self.settings.seed, team[0]])
        like = fit_base_model(name, self.runs, self._rows(team), self.settings, rng)
        return [
            fit_base_model(name, self.runs, self._rows([fold]), self.settings, rng, settled=like)
            for fold in team
        ]

    def _advance(self, names: Sequence[str], teams: Sequence[list[int]]) -> None:
        jobs = [(name, team) for name in names for team in teams]
        for (name, _), fits in zip(
            jobs, in_threads(self._fit_team, jobs, not self._few), strict=True
        ):
            self._enter(name, fits)

    def _error(self, predictions: Floats) -> float:
        squares = (self.runs.responses - predictions) ** 2
        return float(np.average(squares, weights=self.runs.coverage.fitting_weights))

    def _flattering(self, name: str, fold: int) -> Floats:
        """Held-out predictions where there are any, and elsewhere this fold's LOO ones."""
        held_out = self._held_out[name]
        loo = held_out.copy()
        loo[self._rows([fold])] = self.fits[name][fold].loo
        return np.where(np.isnan(held_out), loo, held_out)

    def _hope(self, name: str) -> float:
        return min(self._error(self._flattering(name, k)) for k in range(len(self.fits[name])))

    def overreach(self, name: str) -> float:
        """The error that a part may have where there are no runs, beyond its held-out one.

        There it must both stray from the others and doubt itself more: they may be the wrong ones.
        """
        if name not in GAUSSIAN_PROCESSES or self.runs.aimed:
            return 0.0
        points, usual, usual_at_runs = self._consensus
        strays = np.mean((self._latest(name).predict(points) - usual) ** 2)
        strays -= np.mean((self._held_out[name] - usual_at_runs) ** 2)
        if strays <= 0:
            return 0.0
        growths = {n: self._growth(n) for n in self._others if n in GAUSSIAN_PROCESSES}
        excess = growths[name] / (np.median([*growths.values()]) or np.inf) - USUAL_GROWTH
        doubt = np.clip(excess, 0, MOST_OVERREACH) * self._error(self._held_out[name])
        return float(min(strays, doubt))

    def _latest(self, name: str) -> BaseModel:
        return self.finals.get(name, self.fits[name][0]).part

    @cached_property
    def _consensus(self) -> tuple[Points, Floats, Floats]:
        """Points all over the runs' ranges, and the parts' median at those and at the runs.
        Further out, the part that rightly follows a trend would be the one to stray."""
        x, fresh = self.runs.x, self.runs.coverage.fresh.x[:FRESH_POINTS]
        points = Points(np.clip(fresh, x.min(axis=0), x.max(axis=0)))
        everywhere = [self.fits[name][0].part.predict(points) for name in self._others]
        at_runs = [self._flattering(name, 0) for name in self._others]
        return points, np.median(everywhere, axis=0), np.median(at_runs, axis=0)

    def _growth(self, name: str) -> float:
        """A part's variance at those points, in its variances at the held-out runs."""
        fits = self.fits[name]
        if (key := (name, len(fits), name in self.finals)) not in self._growths:
            everywhere = self._latest(name).spread(self._consensus[0])
            folds = zip(fits, self.training, strict=False)
            held = np.concatenate([fit.part.spread(self.runs.points[~rows]) for fit, rows in folds])
            self._growths[key] = float(np.mean(everywhere**2) / (np.mean(held**2) or np.inf))
        return self._growths[key]

    def _race(self) -> tuple[list[str], float]:
        """The parts that finish, and their least error. The most hopeful goes first. A question's
        model is judged only near its answer, so there every part finishes."""
        first, *later = self._teams
        self._advance(self._others, [first])
        finished, least = [], np.inf
        for name in sorted(self._others, key=self._hope):
            for step, teams in enumerate([[team] for team in later] if self._few else [later]):
                behind = BEHIND_AT_FIRST if self._few and not step else BEHIND
                if self._hope(name) > behind * least and not self.runs.aimed:
                    break
                self._advance([name], teams)
            else:
                finished.append(name)
                least = min(least, self._hope(name) + self.overreach(name))
        return [name for name in self._others if name in finished], least

    def fit_blended(self) -> None:
        """All that "auto" needs. In the folds, plain LARS stands in for an rPCE that cannot win."""
        probing = max(PROBING_RUNS, PROBING_PER_INPUT * len(self.runs.inputs))
        self.fit_sparse((3,), probing)
        names, least = self._race()
        finals = in_threads(lambda name: self._fit(name, None), names, not self._few)
        self.finals |= dict(zip(names, finals, strict=True))
        leeway = PROBE_LEEWAY if self._few else DROP_RATIO
        if self._loo_error(self.sparse) <= leeway * least:
            self.fit_sparse(FOLD_COUNTS if self._few else (10,))
        if (error := self._loo_error(self.sparse)) <= DROP_RATIO * least:
            self.fit_sparse_folds(
                self.sparse if error < PROMISING * least else "lars",
                (10, 20) if self._few else (3,),
            )
        if self.runs.cheaper:
            self._fit_lifted()
        self._fit_regimes()

    def _fit_lifted(self) -> None:
        """A level helps if it does so on held-out runs, or would if it were known better: its LOO
        error has the twins in. One that is in step with the runs needs no such proof."""
        runs, y = self.runs, self.runs.responses
        folds = [(self._rows([k]), runs.points.x[~own]) for k, own in enumerate(self.training)]
        if any(is_constant(y[rows]) for rows, _ in folds):
            return
        alone = min(self._error(self._held_out[name]) for name in self.validated)
        alone_by_loo = min(map(self._loo_error, self.finals))
        cheaper = [Cheap.of(*level, self.settings.seed) for level in runs.cheaper]
        for name, lift in lifts(cheaper).items():
            self.finals[name] = final = lift.fitted(runs, self._shuffled, y)
            in_step, hope = lift.rung.is_in_step(runs), self._loo_error(name) / HELPFUL
            if in_step or hope < alone:
                self._enter(name, [lift.fitted(runs, rows, y, held) for rows, held in folds])
            helps = hope < alone and (
                hope < alone_by_loo or self._error(self._held_out[name]) < HELPFUL * alone
            )
            if in_step or helps:
                self.finals[name] = replace(final, loo=self._held_out[name][self._shuffled])
            else:
                del self.finals[name]

    def _loo_error(self, name: str) -> float:
        return self._error(self.loo(name))

    def _fit_regimes(self) -> None:
        """The folds share the layout, and nothing else."""
        fits = {"local": self.fits["local"][0]} | self.finals
        smooth = {
            name: fit.part for name, fit in fits.items() if isinstance(fit.part, GaussianProcess)
        }
        if "local" not in smooth or is_constant(self.runs.y):
            return
        if not (layout := survey(self.runs, self._shuffled, smooth)):
            return

        def built(rows: Integers) -> Fitted:
            builder = Builder(self.runs, rows, len(rows) == len(self.runs))
            return Fitted(builder.regimes(layout, builder.unbounded), self.runs.responses[:0])

        every = [self._shuffled, *(self._rows([fold]) for fold in range(len(self.training)))]
        final, *folds = in_threads(built, every, not self._few)
        self._enter(REGIMES, folds)
        self.finals[REGIMES] = replace(final, loo=self._held_out[REGIMES][self._shuffled])
