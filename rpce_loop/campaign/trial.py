"""One run at the inputs' medians, outside any campaign, to see that the simulator is understood."""

import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from rpce_adapters.backends.tracking import cancel_runs
from rpce_adapters.definition.setup import Setup
from rpce_adapters.runner import Runner
from rpce_adapters.running.states import Result
from rpce_loop.campaign.definition.campaign_file import Definition, naming
from rpce_loop.campaign.record import Value
from rpce_loop.campaign.store.failures import machine_failures
from rpce_loop.errors import InputError

NUMBER = 1
OWNER_FILE = ".check"


@dataclass(frozen=True)
class Trial:
    result: Result
    folder: Path
    log_tail: str


def median_values(definition: Definition) -> dict[str, Value]:
    return definition.spec.values(definition.spec.space().medians)


def run_trial(definition: Definition, setup: Setup) -> Trial:
    folder = definition.path.with_suffix(".check")
    with machine_failures(None):
        if folder.exists():
            if any(folder.iterdir()) and not (folder / OWNER_FILE).exists():
                raise InputError(
                    f"{folder}: check needs this name for its run; move that folder away"
                )
            cancel_runs(folder, [NUMBER])
            shutil.rmtree(folder)
        folder.mkdir()
        (folder / OWNER_FILE).touch()
        with naming(definition.path), closing(Runner(setup, folder)) as runner:
            try:
                while not isinstance(state := runner.poll([NUMBER])[NUMBER], Result):
                    if state.state == "absent":
                        runner.launch(NUMBER, median_values(definition))
                    runner.wait(0.5)
            except KeyboardInterrupt:
                runner.cancel([NUMBER])
                raise
            return Trial(state, runner.folder(NUMBER), runner.log_tail(NUMBER))
