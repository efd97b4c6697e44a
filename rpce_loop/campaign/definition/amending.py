"""What may change in a campaign file once the campaign has begun, and what may not."""

import math
from dataclasses import replace
from typing import Any

from rpce_loop.campaign.definition.campaign_file import Definition
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record, Spec
from rpce_loop.errors import InputError
from rpce_loop.inputs.laws import lost_its_ties

SAME_NUMBER = 1e-12  # relative; another machine may round a derived parameter differently


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=SAME_NUMBER)
    return bool(old == new)


def _first_conflict(old: Spec, new: Spec) -> str:
    before, after = (spec.inputs["laws"] | spec.fixed for spec in (old, new))
    for name in before | after:
        was, now = before.get(name), after.get(name)
        laws = isinstance(was, dict) and isinstance(now, dict)
        if not (_same(was, now) or (laws and lost_its_ties(before[name], after[name]))):
            verb = "added" if name not in before else "removed" if name not in after else "changed"
            return f"inputs.{name}: was {verb}"
    pairs = [{(frozenset(c[:2]), c[2]) for c in spec.inputs["correlations"]} for spec in (old, new)]
    if pairs[0] != pairs[1]:
        return "correlations: were changed"
    for name in old.targets.keys() ^ new.targets.keys():
        return f"outputs.{name}: was {'added' if name in new.targets else 'removed'}"
    if old.order != new.order:
        return "inputs: were reordered"
    return "outputs: were reordered" if old.output_names != new.output_names else ""


def amend(record: Record, definition: Definition, listener: Listener) -> None:
    """Take the file's goal, plan and simulator. A flag's goal stays until the file's moves."""
    old, new = record.spec, definition.spec
    if conflict := _first_conflict(old, new):
        raise InputError(
            f"{definition.path}: {conflict} after the campaign began, so its runs no longer fit. "
            "Undo the edit; or copy the file to a new name, and carry the runs over with "
            "`rpce-loop export` and `rpce-loop tell`"
        )
    before, after = old.simulator or {}, new.simulator or {}
    if changed := [label for label in before | after if before.get(label) != after.get(label)]:
        event = f"the simulator changed at run {len(record.runs)}: {', '.join(changed)}"
        record.log(event)
        if before:
            listener.warn(
                f"{event}. Earlier results stay; start afresh if they are no longer valid"
            )
    written = new.written_goal
    targets = {
        name: old.targets[name] if target == record.written["targets"][name] else target
        for name, target in new.targets.items()
    }
    moved = written["max_runs"] != record.written["max_runs"]
    plan = new.plan if moved else replace(new.plan, max_runs=old.plan.max_runs)
    if definition.text != record.text:
        record.log("the campaign file was edited; before that it read:\n" + record.text)
    record.spec = replace(new, inputs=old.inputs, targets=targets, plan=plan)
    record.written, record.text = written, definition.text


def raise_goal(record: Record, r2: float | None, max_runs: int | None) -> None:
    """`r2` goes to every output that has a target, or to all if none has."""
    spec = record.spec
    if r2 is not None:
        aimed = [n for n, target in spec.targets.items() if target is not None] or spec.targets
        spec = replace(spec, targets=spec.targets | dict.fromkeys(aimed, r2))
        record.log(f"the target became {r2}")
    if max_runs is not None:
        spec = replace(spec, plan=replace(spec.plan, max_runs=max_runs))
        record.log(f"max_runs became {max_runs}")
    record.spec = spec
