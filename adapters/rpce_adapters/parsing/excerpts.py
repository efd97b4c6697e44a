"""Words a failure in one short line, so that like failures read alike."""

import re
import signal

QUOTE_LENGTH = 100
SHELL_SIGNAL_BASE = 128  # a shell reports death by signal n as status 128 + n

COLOUR_CODE = r"\x1b\[[0-9;?]*[A-Za-z]"
_FOLDERS = r"""(?<![\w.)\]/])/(?:[^\s/'"]+(?: [^\s/'":]+){0,3}/)+"""
_NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:[eEdD][-+]?\d+)?(?!\w)"


def one_line(text: str, length: int = QUOTE_LENGTH) -> str:
    """Printable text of at most `length` characters."""
    plain = re.sub(COLOUR_CODE, "", text.strip()[: 10 * length])
    line = " ".join("".join(c if c.isprintable() else " " for c in plain).split())
    return line if len(line) <= length else line[: length - 3] + "..."


def quote(text: str) -> str:
    """A solver's own words, less the folders and numbers that differ from run to run."""
    line = re.sub(_FOLDERS, "", one_line(text, 10 * QUOTE_LENGTH))
    return one_line(re.sub(_NUMBER, "#", line))


def signal_of(status: int) -> signal.Signals | None:
    """The signal that an exit status stands for, if any."""
    number = -status if status < 0 else status - SHELL_SIGNAL_BASE
    return next((known for known in signal.Signals if known == number), None)


def exit_reason(status: int, last_words: str) -> str:
    if ended_by := signal_of(status):
        return f"killed by {ended_by.name} ({signal.strsignal(ended_by)})"
    return f"exit status {status}" + (f": {quote(last_words)}" if last_words else "")
