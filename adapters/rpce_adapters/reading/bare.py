"""Outputs with no rule: a last line of numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading import Reading
from rpce_adapters.reading.values import is_number, read_number
from rpce_adapters.reading.windows import last_lines


def read_last_line(path: Path, name: str, names: Sequence[str]) -> Reading:
    """The value of `name`, one of the `names` that the line holds."""
    lines = last_lines(path)
    words = re.split(r"\s*[,;]\s*|\s+", lines[-1].text.strip()) if lines else []
    if len(words) != len(names) or not all(map(is_number, words)):
        wanted = "one number" if len(names) == 1 else f"{len(names)} numbers"
        problem = f"the last line is not just {wanted}" if lines else "it is empty"
        fix = r"add a rule under [outputs], such as pattern = 'result = (\S+)'"
        raise RunFailure(f"{problem}; {fix}")
    return Reading(read_number(words[names.index(name)]), lines[-1])
