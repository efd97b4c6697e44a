"""`sobol`, as JSON and as text."""

from typing import Any

from rpce_loop.analysis.model import Model
from rpce_loop.campaign.stored import Campaign
from rpce_loop.views.answers import interactions
from rpce_loop.views.text import printable, table

TITLES = {"sobol": "Sobol' indices", "kucherenko": "Kucherenko indices (dependent inputs)"}
HEADER = ("input", "first", "90 % interval", "total", "90 % interval")


def sobol_data(campaign: Campaign) -> dict[str, Any]:
    def of(model: Model) -> dict[str, Any]:
        sobol = model.sobol()
        keys = ("first", "total", "first_interval", "total_interval")
        data = {
            key: dict(zip(sobol.names, getattr(sobol, key).tolist(), strict=True)) for key in keys
        }
        pairs = [{"inputs": [a, b], "index": share} for a, b, share in interactions(model)]
        return {**data, "interactions": pairs, "kind": sobol.kind}

    return {name: of(model) for name, model in campaign.models.items()}


def _cells(data: dict[str, Any], key: str, name: str) -> tuple[str, str]:
    return f"{data[key][name]:.3f}", "{:.3f} to {:.3f}".format(*data[f"{key}_interval"][name])


def sobol_text(campaign: Campaign) -> str:
    lines = []
    for name, data in sobol_data(campaign).items():
        if campaign.model(name).constant:
            lines += [f"{name} is constant in every run, so no input is seen to matter.", ""]
            continue
        ranked = sorted(data["total"], key=data["total"].get, reverse=True)
        rows = [(n, *_cells(data, "first", n), *_cells(data, "total", n)) for n in ranked]
        lines += [f"{name}: {TITLES[data['kind']]}", *table(HEADER, rows)]
        if pairs := [f"{' × '.join(p['inputs'])} {p['index']:.3f}" for p in data["interactions"]]:
            lines.append(f"  Interactions: {', '.join(pairs)}")
        lines.append("")
    lines.append("first: the share of the variance explained alone; total: with interactions.")
    return printable("\n".join(lines))
