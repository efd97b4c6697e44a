"""The FDTD solver's speed beside each peer that is installed, and its error against Mie.

python benchmarks/fdtd.py [--gprmax PYTHON] [--meep PYTHON] [--only speed|mie]
"""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rpce_simulators.fdtd import bodies, mie
from rpce_simulators.fdtd.mesh import discretise
from rpce_simulators.fdtd.scene import TWO_THIRDS_MUSCLE, Scene
from rpce_simulators.fdtd.solver import solve
from rpce_simulators.fdtd.sources import AccessPoint, PlaneWave
from rpce_simulators.fdtd.yee import Grid

HERE = Path(__file__).parent
TISSUES = {1: TWO_THIRDS_MUSCLE}
SIDE, RADIUS, STEPS, REPEATS = 112, 0.18, 100, 2
SPHERE = Scene(bodies.sphere(RADIUS), TISSUES, PlaneWave(1, 0), cpml=8, gap=12)
EXPOSURE = {"distance": 1.0, "direction": 30, "facing": 60, "height": 1.0}
CHILD = Scene(bodies.CHILD, TISSUES, AccessPoint(power=0.1, **EXPOSURE))
FIELD_BYTES = 48  # six float32 read and written: the least that a cell's update can move


@dataclass(frozen=True)
class Peer:
    name: str
    deck: str
    command: list[str]
    seconds: str  # pattern for the time of the steps alone, as the peer reports it
    installed: bool

    def speed(self) -> float:
        with tempfile.TemporaryDirectory() as folder:
            template = (HERE / "fdtd_peers" / self.deck).read_text()
            Path(folder, self.deck).write_text(template.format(**peer_values()))
            log = run(self.command, folder)
        found = re.search(self.seconds, log)
        if not found:
            raise SystemExit(f"{self.name} reported no time:\n{log[-2000:]}")
        return SIDE**3 * STEPS / float(found[1])


def peers(gprmax: str, meep: str) -> list[Peer]:
    def has(python: str, module: str) -> bool:
        probe = f"import importlib.util as u; raise SystemExit(not u.find_spec({module!r}))"
        return bool(shutil.which(python)) and subprocess.call([python, "-c", probe]) == 0

    return [
        Peer(
            "openEMS",
            "openems.xml",
            ["openEMS", "openems.xml", "--numThreads=1"],
            r"cells : (\S+) sec",
            bool(shutil.which("openEMS")),
        ),
        Peer(
            "gprMax",
            "gprmax.in",
            [gprmax, "-m", "gprMax", "gprmax.in", "--hide-progress-bars", "--allow-underresolved"],
            r"Time taken: (\S+) sec",
            has(gprmax, "gprMax"),
        ),
        Peer("Meep", "meep.in", [meep, "meep.in"], r"stepping took (\S+)", has(meep, "meep")),
    ]


def peer_values() -> dict[str, object]:
    cell, side = SPHERE.cell, round(SIDE * SPHERE.cell, 9)
    return vars(TWO_THIRDS_MUSCLE) | {
        "cell": cell,
        "cpml": SPHERE.cpml,
        "frequency": SPHERE.frequency,
        "radius": RADIUS,
        "steps": STEPS,
        "side": side,
        "middle": side / 2,
        "tip": side / 2 + cell,
        "source": (SPHERE.cpml + 4) * cell,
        "lines": ",".join(f"{n * cell:g}" for n in range(SIDE)),  # openEMS counts a line as a cell
    }


def run(command: list[str], folder: str) -> str:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=one_thread, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    return done.stdout


def best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def our_speed(scene: Scene, threads: int = 1) -> float:
    mesh = discretise(scene)
    grid = Grid(mesh.shape, scene.wavelength / scene.cell, scene.cpml, mesh.edges)
    grid.advance(1)  # loads the kernel
    steps, start = 5 * STEPS, time.perf_counter()  # about as long as a peer's run
    grid.advance(steps, threads)
    return math.prod(mesh.shape) * steps / (time.perf_counter() - start)


def memory_bandwidth() -> float:
    """Bytes read plus written a second by one core, scaling 1 GB in place."""
    data = np.ones(250_000_000, np.float32)
    return 2 * data.nbytes / best_seconds(lambda: np.multiply(data, -1, out=data))


def sar_run_seconds() -> float:
    deck = (HERE.parent / "campaigns" / "sar.deck").read_text()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text(re.sub(r"{{(\w+)}}", lambda m: str(EXPOSURE[m[1]]), deck))
        command = [sys.executable, "-m", "rpce_simulators.fdtd", "deck", "out"]
        return best_seconds(lambda: run(command, folder))


def speed_table(others: list[Peer]) -> None:
    assert discretise(SPHERE).shape == (SIDE,) * 3
    ours = our_speed(SPHERE)
    print(f"{SIDE}³ cells with an absorbing boundary of {SPHERE.cpml}, on one core\n")
    print("| Solver | Million cell updates a second | Ours is faster by |\n|---|---|---|")
    print(f"| ours | {ours / 1e6:.0f} | |")
    for peer in others:
        if peer.installed:
            speed = peer.speed()
            print(f"| {peer.name} | {speed / 1e6:.0f} | {ours / speed:.1f} |", flush=True)
        else:
            print(f"| {peer.name} | not installed | |")
    bandwidth = memory_bandwidth()
    print(f"\nOurs on two threads: {our_speed(SPHERE, threads=2) / 1e6:.0f} million a second")
    print(f"Ours on the child's grid: {our_speed(CHILD) / 1e6:.0f} million a second")
    print(f"Memory bandwidth of one core: {bandwidth / 1e9:.0f} GB/s")
    print(f"Ours at {FIELD_BYTES} bytes an update: {ours * FIELD_BYTES / bandwidth:.0%} of it")
    print(f"One run of sar.toml, start-up included: {sar_run_seconds():.1f} s\n")


def mie_error(radius: float, cell: float) -> float:
    scene = Scene(bodies.sphere(radius), TISSUES, PlaneWave(1, 0), cell=cell)
    permittivity = TWO_THIRDS_MUSCLE.complex_permittivity(scene.wavelength)
    efficiency, _ = mie.efficiencies(2 * math.pi * radius / scene.wavelength, permittivity)
    return solve(scene).absorbed_power / (efficiency * math.pi * radius**2) - 1


def mie_table() -> None:
    radii = (0.02, 0.03, 0.04, 0.05, 0.08, 0.12)
    print("Error of the absorbed power against the Mie series, by the sphere's radius\n")
    print("| Cell |", " | ".join(f"{1000 * r:g} mm" for r in radii), "|")
    print("|---" * (len(radii) + 1) + "|")
    warnings.simplefilter("ignore")  # the coarse grids are meant
    for cell in (0.01, 0.008, 0.005, 0.0025, 0.00125):
        row = [f"{100 * mie_error(r, cell):+.1f} %" if r / cell < 50 else "" for r in radii]
        print(f"| {1000 * cell:g} mm |", " | ".join(row), "|", flush=True)
    print("\nThe child, facing a plane wave of 1 W/m²")
    for cell in (0.005, 0.0025):
        sar = solve(replace(CHILD, source=PlaneWave(1, 0), cell=cell)).sar
        print(f"{1000 * cell:g} mm cells: {sar:.2f} mW/kg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gprmax", default=sys.executable, help="a Python that has gprMax")
    parser.add_argument("--meep", default="/usr/bin/python3", help="a Python that has Meep")
    parser.add_argument("--only", choices=["speed", "mie"])
    args = parser.parse_args()
    if args.only != "mie":
        speed_table(peers(args.gprmax, args.meep))
    if args.only != "speed":
        mie_table()


if __name__ == "__main__":
    main()
