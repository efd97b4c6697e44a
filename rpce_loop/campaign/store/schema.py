"""A record laid out as the tree that the HDF5 file holds, and back. See docs/hdf5.md."""

import json
from dataclasses import asdict

import numpy as np

from rpce_loop.campaign.record import (
    FORMAT_VERSION,
    Earlier,
    Kept,
    Recipe,
    Record,
    Spec,
    Superseded,
)
from rpce_loop.campaign.store.tree import Tree, texts
from rpce_loop.study.ledger import FIGURES, Extent, Iteration, OutlyingRun, Run, Score
from rpce_loop.study.plan import Plan

FORMAT = "rpce-loop campaign"
RECORD_GROUPS = ("definition", "versions", "runs", "history", "events", "edits")
_FIGURES = (*FIGURES, "other_chance", "unexplained")
_AS_JSON = ("answer", "wild", "failing", "levels", "awaited")
_RUN_KEYS = (  # in the order of a run's fields
    *("status", "reason", "started", "finished", "attempts"),
    *("recipe", "accepted", "aimed", "trusted", "level"),
)
_SUPERSEDED = {key: kind for key, kind in Superseded.__annotations__.items() if key != "curve"}


def to_tree(record: Record) -> Tree:
    runs, spec, history = record.runs, record.spec, record.history
    cells = [(fit, fit.scores.get(name)) for fit in history for name in spec.targets]
    shape = len(history), len(spec.targets)
    extents = [s.extent if s and s.extent else Extent(0) for _, s in cells]

    def figure(key: str) -> np.ndarray:
        return np.array([getattr(s, key, None) for _, s in cells], dtype=float).reshape(shape)

    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "id": record.id,
        "state": record.state,
        "exhausted": int(record.exhausted),
        "definition": {
            "text": texts([record.text]),
            "resolved": texts([json.dumps(asdict(spec))]),
            "written_goal": json.dumps(record.written),
            "source": texts([record.source])[0],
            "files": _files_tree(record.files),
        },
        "versions": record.versions,
        "runs": {
            "input_names": texts(spec.input_names),
            "output_names": texts(spec.output_names),
            "number": np.array([run.number for run in runs], dtype=np.int32),
            "status": np.array([run.status for run in runs], dtype="S7"),
            "inputs": record.x(),
            "outputs": record.y(),
            "reason": texts([run.reason for run in runs]),
            "started": np.array([run.started for run in runs], dtype=float),
            "finished": np.array([run.finished for run in runs], dtype=float),
            "attempts": np.array([run.attempts for run in runs], dtype=np.int32),
            "recipe": np.array([run.recipe for run in runs], dtype=np.int32),
            "accepted": np.array([run.accepted for run in runs], dtype=np.int32),
            "aimed": np.array([run.aimed for run in runs], dtype=np.int8),
            "trusted": np.array([run.trusted for run in runs], dtype=np.int8),
            "level": texts([run.level for run in runs]),
            "labels": {
                str(i): texts(
                    [w if isinstance(w, str) else json.dumps(w) for w in distribution["labels"]]
                )
                for i, distribution in enumerate(spec.inputs["laws"].values())
                if "labels" in distribution
            },
        },
        "edits": _edits_tree(record),
        "history": {
            "n": np.array([fit.n for fit in history], dtype=np.int32),
            "points": np.array([fit.points for fit in history], dtype=np.int32),
            "asked": texts([fit.asked for fit in history]),
            **{key: texts([json.dumps(getattr(fit, key)) for fit in history]) for key in _AS_JSON},
            **{key: figure(key) for key in _FIGURES},
            "unexplored": texts(["\n".join(s.unexplored) if s else "" for _, s in cells]).reshape(
                shape
            ),
            "output_points": np.array(
                [(s.points or fit.points) if s else 0 for fit, s in cells], dtype=np.int32
            ).reshape(shape),
            **({"extent": np.array(extents, float).reshape(*shape, 5)} if spec.axes else {}),
        },
        "events": {
            "time": np.array([when for when, _ in record.events], dtype=float),
            "text": texts([text for _, text in record.events]),
        },
    }


def _files_tree(files: list[Kept]) -> Tree:
    return {
        "name": texts([file.name for file in files]),
        "size": np.array([-1 if f.content is None else len(f.content) for f in files], np.int64),
        "executable": np.array([file.is_executable for file in files], np.int8),
        "bytes": np.frombuffer(b"".join(file.content or b"" for file in files), np.int8),
    }


def _files(tree: Tree) -> list[Kept]:
    pieces = np.split(tree["bytes"], np.cumsum(np.maximum(tree["size"], 0)))
    columns = zip(tree["name"], tree["size"], tree["executable"], pieces, strict=False)
    return [Kept(name, None if n < 0 else own.tobytes(), bool(x)) for name, n, x, own in columns]


def _edits_tree(record: Record) -> Tree:
    def column(key: str, kind: type) -> np.ndarray:
        values = [getattr(row, key) for row in record.superseded]
        return texts(values) if kind is str else np.array(values, dtype=kind)

    return {
        "recipes": texts([json.dumps(asdict(recipe)) for recipe in record.recipes]),
        "rerunning": np.array(record.rerunning, dtype=np.int32),
        "fits": np.array([earlier.fits for earlier in record.earlier], dtype=np.int32),
        "resolved": texts([json.dumps(earlier.resolved) for earlier in record.earlier]),
        "superseded": {key: column(key, kind) for key, kind in _SUPERSEDED.items()},
    }


def _edits(tree: Tree) -> Tree:
    columns = (tree["superseded"][key].tolist() for key in _SUPERSEDED)
    return {
        "recipes": [Recipe(**json.loads(text)) for text in tree["recipes"]],
        "rerunning": tree["rerunning"].tolist(),
        "earlier": list(map(Earlier, tree["fits"].tolist(), map(json.loads, tree["resolved"]))),
        "superseded": list(map(Superseded, *columns)),
    }


def _extent(size: float, start: float, end: float, *flags: float) -> Extent | None:
    if np.isnan(start):
        return Extent(int(size)) if size else None
    return Extent(int(size), start, end, *map(bool, flags))


def from_tree(tree: Tree) -> Record:
    definition, history = tree["definition"], tree["history"]
    resolved = json.loads(definition["resolved"][0])
    spec = Spec(**resolved | {"plan": Plan(**resolved["plan"])})
    own = history.get("output_points", np.outer(history["points"], np.ones(len(spec.targets))))

    def score(fit: int, output: int) -> Score:
        values = {key: history[key][fit, output].item() for key in _FIGURES if key in history}
        known: Tree = {key: None if np.isnan(value) else value for key, value in values.items()}
        known["unexplained"] = known.get("unexplained") or 0.0
        words = history["unexplored"][fit, output] if "unexplored" in history else ""
        fewer = int(own[fit, output]) if own[fit, output] < history["points"][fit] else None
        extent = _extent(*history["extent"][fit, output].tolist()) if "extent" in history else None
        return Score(**known, unexplored=tuple(words.splitlines()), points=fewer, extent=extent)

    def iteration(i: int, n: int, points: int) -> Iteration:
        scores = {name: score(i, j) for j, name in enumerate(spec.targets) if own[i, j]}
        own_json = {k: json.loads(history[k][i]) for k in _AS_JSON if k in history}
        own_json["wild"] = tuple(OutlyingRun(*each) for each in own_json.get("wild", ()))
        return Iteration(
            n, points, scores, history["asked"][i] if "asked" in history else "", **own_json
        )

    runs = tree["runs"]
    columns = [
        runs["inputs"],
        runs["outputs"],
        *(runs[key].tolist() for key in _RUN_KEYS if key in runs),
    ]
    counts = enumerate(zip(history["n"].tolist(), history["points"].tolist(), strict=True))
    return Record(
        spec=spec,
        written=json.loads(definition["written_goal"]),
        text=definition["text"][0],
        source=definition["source"],
        files=_files(definition["files"]) if "files" in definition else [],
        id=tree["id"],
        state=tree["state"],
        exhausted=bool(tree.get("exhausted")),
        runs=[Run(*values) for values in zip(runs["number"].tolist(), *columns, strict=True)],
        history=[iteration(i, n, points) for i, (n, points) in counts],
        events=list(zip(tree["events"]["time"].tolist(), tree["events"]["text"], strict=True)),
        versions=tree["versions"],
        format_version=int(tree["format_version"]),
        **(_edits(tree["edits"]) if "edits" in tree else {}),
    )
