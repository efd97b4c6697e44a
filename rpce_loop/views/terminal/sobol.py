"""`sobol`, as JSON and as text."""

from typing import Any

from rpce_loop.analysis.model import Model
from rpce_loop.campaign.stored import Campaign
from rpce_loop.views.answers import interactions
from rpce_loop.views.text import printable, table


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


def sobol_text(campaign: Campaign) -> str:
    lines = []
    for name, data in sobol_data(campaign).items():
        if campaign.model(name).constant:
            lines += [f"{name} is constant in every run, so no input is seen to matter.", ""]
            continue
        kind = (
            "Sobol' indices" if data["kind"] == "sobol" else "Kucherenko indices (dependent inputs)"
        )
        rows = [
            [input_name]
            + [
                cell
                for key in ("first", "total")
                for cell in (
                    f"{data[key][input_name]:.3f}",
                    "{:.3f} to {:.3f}".format(*data[f"{key}_interval"][input_name]),
                )
            ]
            for input_name in sorted(data["total"], key=data["total"].get, reverse=True)
        ]
        lines += [
            f"{name}: {kind}",
            *table(("input", "first", "90 % interval", "total", "90 % interval"), rows),
        ]
        if pairs := [
            f"{' × '.join(pair['inputs'])} {pair['index']:.3f}" for pair in data["interactions"]
        ]:
            lines.append(f"  Interactions: {', '.join(pairs)}")
        lines.append("")
    return printable(
        "\n".join(
            [
                *lines,
                "first: the share of the variance explained alone; total: with interactions.",
            ]
        )
    )
