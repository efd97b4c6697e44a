"""Ending a campaign's runs in flight."""

from pathlib import Path

from rpce_adapters.backends.tracking import cancel_runs
from rpce_loop.campaign.status import read_status
from rpce_loop.campaign.store.failures import machine_failures
from rpce_loop.campaign.store.file import read_record
from rpce_loop.campaign.store.lock import interrupt_holder, locked
from rpce_loop.campaign.store.paths import runs_path, store_path
from rpce_loop.study.runs import PENDING


def cancel(campaign: Path) -> int:
    """The runs stay pending. A live loop is stopped first, or it would launch them again."""
    path = store_path(campaign)
    with machine_failures(path):
        flying = {
            n for n, flight in read_status(path).in_flight.items() if flight.state != "finished"
        }
        interrupt_holder(path)
        with locked(path):
            pending = [run.number for run in read_record(path, curves=False).having(PENDING)]
            return len(flying | set(cancel_runs(runs_path(path), pending)))
