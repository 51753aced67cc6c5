"""Text files as people save them, and help with what they mistype."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from layercast_common.errors import LayercastError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, kind: str, max_bytes: int) -> str:
    """The file's text with plain line ends, whatever its encoding. `kind` names it in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise LayercastError(f"cannot read the {kind} {path}: {error.strerror}; check the path") from error
    if len(data) > max_bytes:
        raise LayercastError(f"the {kind} {path} is larger than {max_bytes >> 20} MiB; shorten it")
    text = decode_text(data)
    if "\0" in text:
        raise LayercastError(f"the {kind} {path} is not text; save it as plain UTF-8 text")
    return text


def decode_text(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the choice most like `word`, or else the first few."""
    known = list(dict.fromkeys(choices))
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(map(repr, known[:16]))}{', ...' if len(known) > 16 else ''}"
