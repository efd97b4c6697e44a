"""Runs on this machine."""

import subprocess
import threading
from collections.abc import Sequence

from rpce_adapters.backends import Backend, Context, Launch
from rpce_adapters.running import claims, control
from rpce_adapters.running.layout import Run, Ticket
from rpce_adapters.running.states import ABSENT, Flight


class LocalBackend(Backend):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._children: set[str] = set()  # the tokens of our own live supervisors

    def submit(self, run: Run, ticket: Ticket) -> bool:
        if supervisor := control.start_supervisor(run, ticket.token):
            self._children.add(ticket.token)
            threading.Thread(target=self._reap, args=(supervisor, ticket), daemon=True).start()
        return True

    def states(self, launches: Sequence[Launch]) -> dict[int, Flight]:
        return {run.number: self._state(run, ticket) for run, ticket in launches}

    def _reap(self, supervisor: "subprocess.Popen[bytes]", ticket: Ticket) -> None:
        supervisor.wait()
        self._children.discard(ticket.token)
        self._context.wake.set()

    def _state(self, run: Run, ticket: Ticket) -> Flight:
        if ticket.token in self._children:
            return Flight("running", ticket.since)
        claim = claims.live(run)
        if claim and not self._context.read_only:
            control.tend(claim)
        return Flight("running", ticket.since) if claim else ABSENT
