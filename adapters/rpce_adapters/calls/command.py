"""A shell command, and the scripts beside the campaign file that it calls."""

import os
import re
import shlex
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from rpce_adapters.calls import Call, Values
from rpce_adapters.calls.templates import Template
from rpce_adapters.errors import SetupError

_INTERPRETER = re.compile(
    r"\{\{ *python *\}\}|(.*/)?(python[\d.]*|(ba|da|z|k|t?c)?sh|perl|ruby|node|julia|Rscript)"
)


@dataclass(frozen=True)
class Command:
    line: Template

    def call(self, number: int, values: Values) -> Call:
        return Call(self.line.fill_command(values))


def unlisted_scripts(command: str, base: Path, listed: Collection[str], bare: bool) -> list[str]:
    """The programs beside the campaign file that the command runs, to be copied with it.

    Other files that it names are never copied unasked: one might be an old output.
    With `bare`, a program needs no "./" before it.
    """
    scripts = []
    for word, is_program in _scripts(command, base):
        is_bare = is_program and "/" not in word and not bare
        if not _is_beside(word, base) or (is_bare and shutil.which(word)):
            continue
        if problem := _problem(word, base / word, is_program, is_bare):
            raise SetupError(f"simulator.command: {problem}")
        if not is_listed(word, listed):
            scripts.append(Path(word).as_posix())
    return scripts


def _problem(word: str, path: Path, is_program: bool, is_bare: bool) -> str:
    if is_bare:
        return f'the shell will not find "{word}"; write ./{word}'
    if ".." in Path(word).parts or _INTERPRETER.fullmatch(word):
        return f"it runs in the run's own folder; write {{{{campaign_dir}}}}/{word}"
    if is_program and not os.access(path, os.X_OK):
        return f'"{word}" is not executable; run: chmod +x {word}'
    with path.open("rb") as script:
        if is_program and re.fullmatch(rb"#!.*\r\n", script.readline(256)):
            return f'"{word}" has Windows line ends, so it cannot start; save it with LF'
    return ""


def _is_beside(word: str, base: Path) -> bool:
    return not word.startswith("/") and os.path.isfile(base / word)  # noqa: PTH113 (any length)


def is_listed(word: str, listed: Collection[str]) -> bool:
    return any(Path(word).is_relative_to(target) for target in listed)


def named_files(command: str, base: Path) -> list[str]:
    """The files beside the campaign file that the command names, other than to write to."""
    return [word for word in words_read(command) if _is_beside(word, base)]


def words_read(command: str) -> list[str]:
    """The command's words, but for those that its output is redirected to."""
    return [word for before, word in pairwise(["", *_words(command)]) if ">" not in before]


def _scripts(command: str, base: Path) -> Iterator[tuple[str, bool]]:
    """Each word that is run: as a program (True), or by an interpreter (False)."""
    expecting = "program"
    for word in _words(command):
        if not word.strip(";&|(\n"):
            expecting = "program"
        elif expecting == "program" and re.match(r"\w+=|(exec|time|env|nice)$", word):
            continue
        elif _INTERPRETER.fullmatch(word):
            if expecting == "program" and "/" in word:
                yield word, True
            expecting = "script"
        elif expecting == "script" and re.fullmatch(r"-[^cm]+", word):
            continue
        else:
            if expecting:
                yield word, expecting == "program"
            elif word.startswith("./") and os.access(base / word, os.X_OK):
                yield word, True  # as in "mpirun -n 4 ./solver"
            expecting = ""


def _words(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True, punctuation_chars="();<>|&\n")
    lexer.whitespace, lexer.whitespace_split = " \t\r", True
    try:
        return list(lexer)
    except ValueError:  # the shell knows more than shlex, and has the last word
        return []
