"""A SAR campaign from start to end, and its true R² on fresh FDTD runs.

python benchmarks/sar.py [levels | replay] [FOLDER]     (a folder keeps the campaigns)

With `levels`, it is sar-levels, and then the same study on its fine level alone. `replay` takes
seconds: it fits those two campaigns' runs from sar_runs.csv, and tests on the fresh runs there.
"""

import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rpce_loop
from rpce_loop.campaign.by_hand import tell
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.stored import Campaign
from rpce_loop.study.runs import OK
from rpce_loop.views.starter.scaffold import write_campaign


def timed(path: Path) -> Campaign:
    began = time.perf_counter()
    record = (campaign := rpce_loop.run(path)).record
    counts = {level or "all": len(record.at(level)) for level in record.study.scopes}
    print(f"{path.stem}: {record.state} after {counts} runs, {time.perf_counter() - began:.0f} s")
    model = campaign.model()
    print(model.accuracy, model.sobol(), f"mean {model.mean:.4g}", sep="\n", flush=True)
    return campaign


def variant(path: Path, name: str, text: str, **keys: int) -> Path:
    for key, value in keys.items():
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
    (other := path.with_stem(name)).write_text(text)
    return other


def main(with_levels: bool, folder: Path) -> None:
    write_campaign(path := folder / "sar.toml", "sar-levels" if with_levels else "sar")
    text, campaigns, count = path.read_text(), [timed(path)], 40 if with_levels else 100
    if with_levels:  # the table's last line becomes a fixed input
        text = re.sub(r"(?s)\[levels\].*(cell = [\d.]+) }", r"\1", text)
        campaigns.append(timed(variant(path, "alone", text, initial=48, max_runs=100)))
    fresh = variant(path, "fresh", text, seed=1000, initial=count, max_runs=count)
    record = rpce_loop.run(fresh).record
    x, y = record.x(record.having(OK)), record.y(record.having(OK))[:, 0]
    for campaign in campaigns:
        r2 = 1 - np.mean((campaign.model().predict(x) - y) ** 2) / y.var(ddof=1)
        print(f"{campaign.path.stem}: R² on {len(y)} fresh runs is {r2:.4f}")


def replay(folder: Path) -> None:
    header, *lines = Path(__file__).with_name("sar_runs.csv").read_text().splitlines()
    fresh = np.array([line.split(",")[2:] for line in lines if line.startswith("fresh,")], float)
    for name in ("levels", "alone"):
        (folder / name).mkdir()
        write_campaign(path := folder / name / "sar.toml", "sar-levels")
        own = [line for line in lines if line.startswith(f"{name},")]
        (table := path.with_suffix(".csv")).write_text("\n".join([header, *own]))
        tell(path, table, Listener())
        model, y = rpce_loop.load(path).model(), fresh[:, -1]
        predicted, bars = model.predict(fresh[:, :-1], return_std=True)
        r2 = 1 - np.mean((predicted - y) ** 2) / y.var(ddof=1)
        cover = np.mean(np.abs(predicted - y) <= 1.645 * bars)
        print(f"{name}: {model.accuracy}\n{len(y)} fresh runs: R² {r2:.3f}, cover {cover:.0%}")


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word not in ("levels", "replay")]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(folders[0] if folders else scratch)
        if "replay" in sys.argv:
            replay(folder)
        else:
            main("levels" in sys.argv, folder)
