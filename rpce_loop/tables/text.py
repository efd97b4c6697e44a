"""Opening a user's file, in whatever encoding an editor or a spreadsheet gave it."""

import codecs
import io
from pathlib import Path

from rpce_adapters.reading.windows import unfenced
from rpce_loop.errors import InputError

MAX_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("rpce_loop.cp1252", _as_cp1252)


def open_bytes(path: Path, most: int = MAX_BYTES) -> io.BufferedReader:
    try:
        if (size := path.stat().st_size) >= most:
            limit = f"the limit is {most // 10**6} MB"
            raise InputError(f"{path}: it has {size / 1e6:.0f} MB and {limit}; split it")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decoded(stream: io.BufferedReader) -> io.TextIOWrapper:
    """The text, with any line ends. Bytes that are not UTF-8 are read as Windows wrote them."""
    head = stream.peek(512)[:512]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return io.TextIOWrapper(stream, encoding, "rpce_loop.cp1252")


def read_text(path: Path, most: int) -> str:
    """`most` is a limit in bytes."""
    with decoded(open_bytes(path, most)) as text:
        return unfenced(text.read(most))
