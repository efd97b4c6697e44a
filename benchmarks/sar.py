"""The SAR campaign from start to end, and its true R² on 100 fresh FDTD runs.

python benchmarks/sar.py [FOLDER]     (to keep the two campaigns)
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rpce_loop
from rpce_loop.learner.ledger import OK
from rpce_loop.views.starter.scaffold import write_campaign

with tempfile.TemporaryDirectory() as scratch:
    folder = sys.argv[1] if sys.argv[1:] else scratch
    path, fresh = Path(folder, "sar.toml"), Path(folder, "fresh.toml")
    write_campaign(path, "sar")
    began = time.perf_counter()
    campaign = rpce_loop.run(path)
    model = campaign.model()
    taken = time.perf_counter() - began
    print(f"{campaign.record.state} after {len(model.runs)} runs and {taken:.0f} s")
    print(model.accuracy, model.sobol(), f"mean {model.mean:.4g}", sep="\n", flush=True)

    # The same simulator on one Latin hypercube of another seed.
    text = path.read_text().replace("seed = 1", "seed = 1000")
    fresh.write_text(text.replace("initial = 48", "initial = 100"))
    record = rpce_loop.run(fresh).record
    x, y = record.x(record.having(OK)), record.y(record.having(OK))[:, 0]
    print(
        f"R² on {len(y)} fresh runs: {1 - np.mean((model.predict(x) - y) ** 2) / y.var(ddof=1):.4f}"
    )
