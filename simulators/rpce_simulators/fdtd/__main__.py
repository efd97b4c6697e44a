"""python -m rpce_simulators.fdtd DECK OUTPUT"""

import argparse
import json
import sys
import warnings
from dataclasses import asdict
from pathlib import Path

from rpce_simulators.fdtd.deck import read_deck
from rpce_simulators.fdtd.scene import SceneError


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m rpce_simulators.fdtd", description="Compute whole-body SAR by FDTD."
    )
    parser.add_argument("deck", type=Path, help="the input deck, in TOML")
    parser.add_argument("output", type=Path, help="the JSON file to write")
    args = parser.parse_args(arguments)
    if args.output.resolve() == args.deck.resolve():
        parser.error("the output would overwrite the deck; give it another name")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: _complain(f"{args.deck}: warning: {text}")
            _run(args.deck, args.output)
    except SceneError as error:
        _complain(f"{args.deck}: {error}")
    except OSError as error:
        _complain(f"{error.filename or args.output}: {error.strerror}")
    except MemoryError:
        _complain(f"{args.deck}: grid.cell: the grid does not fit in memory; use larger cells")
    else:
        return 0
    return 2


def _run(deck: Path, output: Path) -> None:
    scene = read_deck(deck)
    from rpce_simulators.fdtd.solver import solve  # a bad deck need not wait for numba

    result = solve(scene)
    print(f"{result.cells} cells settled in {result.periods} periods: {result.sar:.5g} mW/kg")
    output.write_text(json.dumps(asdict(result), indent=2) + "\n")


def _complain(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
