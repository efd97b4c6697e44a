"""Starting and resuming a campaign."""

import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Literal

from rpce_adapters.errors import SetupError
from rpce_adapters.runner import Runner
from rpce_loop.campaign.definition.fields import naming
from rpce_loop.campaign.driving.orchestrator import Orchestrator
from rpce_loop.campaign.editing import superseding
from rpce_loop.campaign.editing.amending import ask_question, raise_goal
from rpce_loop.campaign.editing.overrides import Override, apply_overrides
from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.opening import claim_runs_folder, writing
from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.errors import InputError
from rpce_loop.goals.protocol import Goal


def advance(
    campaign: Path,
    listener: Listener,
    expect: Literal["new", "old", "either"],
    *,
    output: Path | None = None,
    r2: float | None = None,
    max_runs: int | None = None,
    question: Goal[Any] | None = None,
    retry_failed: bool = False,
    keep_results: bool = False,
    rerun: bool = False,
    overrides: Override | None = None,
    wait: bool = True,
    client: Any = None,
) -> Campaign:
    """Run the loop as far as it goes."""
    with writing(campaign, output, listener, expect, rerun) as (store, setup), ExitStack() as stack:
        runner = None
        raise_goal(store.record, r2, max_runs)
        if question:
            with naming(campaign):
                ask_question(store.record, question)
        try:
            if setup:
                for warning in setup.warnings:
                    listener.warn(warning)
                runner = Runner(setup, claim_runs_folder(store, listener), client)
                stack.enter_context(closing(runner))
            orchestrator = Orchestrator(store, runner, listener)
            if overrides:
                with naming(campaign):
                    apply_overrides(store.record, runner, overrides)
            if keep_results:
                superseding.keep_results(store.record, listener)
            if rerun:
                superseding.rerun(store.record, runner, listener)
            if retry_failed:
                orchestrator.retry_failed()
            orchestrator.run(wait)
        except SetupError as error:
            raise InputError(f"{campaign}: {error}") from None
    path = store.path
    del store, orchestrator  # or their curves would be held twice
    return load(path)


def run(campaign: str | os.PathLike[str], *, client: Any = None) -> Campaign:
    """Start a campaign, or resume it if it exists, and run it until it stops.

    Parameters
    ----------
    campaign
        Its .toml file, or its .h5 file if it has been started.
    client
        A Dask client to send the runs to, in place of the file's backend.

    Returns
    -------
    Campaign
        As `load` gives it.

    Examples
    --------
    >>> import rpce_loop
    >>> from pathlib import Path
    >>> _ = Path("area.py").write_text("def solve(side): return {'area': side**2}")
    >>> _ = Path("area.toml").write_text('''
    ... inputs.side = { distribution = "uniform", min = 1, max = 2 }
    ... outputs.area = {}
    ... simulator.function = "area.py:solve"
    ... surrogate.method = "lars"
    ... ''')
    >>> rpce_loop.run("area.toml").model().predict([[1.5]]).round(2).tolist()
    [2.25]
    """
    return advance(Path(campaign), Listener(), "either", client=client)
