"""Keeps a text as text in a shell command, inside whatever quotes surround it."""

import re
import shlex

_TOKEN = re.compile(r"\\.|\$\(|(?<![^\s;])#[^\n]*|.", re.DOTALL)


def quote_after(before: str, text: str) -> str:
    """`text`, quoted to follow the start of a command."""
    mark = _open_quote(before)
    quoted = shlex.quote(text)
    return text if quoted == text else f"{mark}{quoted}{mark}"


def _open_quote(command: str) -> str:
    """The quote mark that is open at the end of `command`, or ""."""
    opened = [""]
    position = 0
    while token := _TOKEN.match(command, position):
        inside, word = opened[-1], token[0]
        if inside == "'" or (inside == '"' and word[0] == "#"):
            word = word[0]  # no escape or comment here
        position += len(word)
        if word == inside:
            opened.pop()
        elif inside == "'":
            continue
        elif word == "$(" or (word == "(" and inside != '"'):
            opened.append(")")
        elif word == "`" or (word in ("'", '"') and inside != '"'):
            opened.append(word)
    return opened[-1] if opened[-1] in ("'", '"') else ""
