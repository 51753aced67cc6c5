"""Text files as people save them, and help with what they mistype."""

import difflib
from collections.abc import Iterable, Sequence
from math import inf
from pathlib import Path

from layercast_common.errors import LayercastError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
"""In order of preference. By likelihood, UTF-8 with rare characters would pass for the last."""


def read_text(path: Path, kind: str, max_bytes: int) -> str:
    """The file's text with plain line ends. `kind` names it in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise LayercastError(f"cannot read the {kind} {path}: {error.strerror}; check the path") from error
    if len(data) > max_bytes:
        raise LayercastError(f"the {kind} {path} is larger than {max_bytes >> 20} MiB; shorten it")
    if "\0" in (text := decode_text(data)) or (len(data) > len("\ufeff".encode("utf-32")) and not text):
        raise LayercastError(f"the {kind} {path} is not text; save it as plain UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_text(data: bytes) -> str:
    """Empty if it is not text."""
    from charset_normalizer import from_bytes

    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=inf, preemptive_behaviour=False)
    return str(min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding), default=""))


def and_more(names: Sequence[str], most: int) -> str:
    """The first few, and how many are left out."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the choice most like `word`, or else the first few."""
    known = list(dict.fromkeys(choices))
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(map(repr, known[:16]))}{', ...' if len(known) > 16 else ''}"
