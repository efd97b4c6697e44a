"""`sobol`, as JSON and as text."""

from typing import Any

from rpce_loop.analysis.model import Model
from rpce_loop.campaign.stored import Campaign
from rpce_loop.views.answers import group_indices, interactions
from rpce_loop.views.text import printable, table

TITLES = {"sobol": "Sobol' indices", "kucherenko": "Kucherenko indices (dependent inputs)"}
KEYS = ("first", "total", "first_interval", "total_interval")
HEADER = ("input", "first", "90 % interval", "total", "90 % interval")


def sobol_data(campaign: Campaign) -> dict[str, Any]:
    def of(name: str, model: Model) -> dict[str, Any]:
        sobol = model.sobol()
        data = {
            key: dict(zip(sobol.names, getattr(sobol, key).tolist(), strict=True)) for key in KEYS
        }
        pairs = [{"inputs": [a, b], "index": share} for a, b, share in interactions(model)]
        groups = group_indices(campaign, name)
        return {**data, "interactions": pairs, "groups": groups, "kind": sobol.kind}

    return {name: of(name, model) for name, model in campaign.models.items()}


def _row(name: str, indices: dict[str, Any]) -> list[str]:
    cells = [name]
    for key in ("first", "total"):
        cells += [f"{indices[key]:.3f}", "{:.3f} to {:.3f}".format(*indices[f"{key}_interval"])]
    return cells


def sobol_text(campaign: Campaign) -> str:
    lines = []
    for name, data in sobol_data(campaign).items():
        if campaign.model(name).constant:
            lines += [f"{name} is constant in every run, so no input is seen to matter.", ""]
            continue
        ranked = sorted(data["total"], key=data["total"].get, reverse=True)
        rows = [_row(n, {key: data[key][n] for key in KEYS}) for n in ranked]
        rows += [_row(f"{group} (group)", own) for group, own in data["groups"].items()]
        lines += [f"{name}: {TITLES[data['kind']]}", *table(HEADER, rows)]
        if pairs := [f"{' × '.join(p['inputs'])} {p['index']:.3f}" for p in data["interactions"]]:
            lines.append(f"  Interactions: {', '.join(pairs)}")
        lines.append("")
    lines.append("first: the share of the variance explained alone; total: with interactions.")
    return printable("\n".join(lines))
