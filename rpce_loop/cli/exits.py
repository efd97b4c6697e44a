"""How a command ends when it fails: one message, and an exit status that says whose fault it is."""

import errno
import io
import signal
import sys
import threading
import warnings
from functools import partial
from typing import Any

import click

from rpce_loop.errors import EditWarning, InputError, RunError
from rpce_loop.views.text import printable

MACHINE_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # for a terminal that lacks R²'s "²"
        if threading.current_thread() is threading.main_thread():
            for interruption in (signal.SIGINT, signal.SIGTERM):
                previous = signal.signal(interruption, signal.default_int_handler)
                ctx.call_on_close(partial(signal.signal, interruption, previous))
        try:
            # Each command says that in its own place.
            with warnings.catch_warnings(action="ignore", category=EditWarning):
                return super().invoke(ctx)
        except InputError as error:
            _fail(error, BAD_INPUT)
        except RunError as error:
            _fail(error, MACHINE_FAILED)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            bad_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
            _fail(
                f"{error.filename or 'error'}: {error.strerror or error}",
                BAD_INPUT if bad_path else MACHINE_FAILED,
            )
        except KeyboardInterrupt:
            _fail(ctx.meta.get("interrupted", "Interrupted."), INTERRUPTED)


def _fail(message: object, status: int) -> None:
    click.echo(printable(str(message)), err=True)
    sys.exit(status)
