"""TOML as people type it, and the line on which a key stands, which `tomllib` does not tell."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from layercast_common.errors import LayercastError

Location = tuple[str | int, ...]

MAX_UNQUOTED = 1000
MAX_KEY_PARTS = 8

# A quote that never closes is one token too. Trying again from each later quote would take quadratic time.
_STRING_OR_COMMENT = (
    r'"""(?:\\[\s\S]?|[^\\])*?(?:"{3,5}|\Z)'
    r"|'''[\s\S]*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*+'?|\#.*"
)
_TOKEN = re.compile(
    rf"(?P<kept> {_STRING_OR_COMMENT} )"
    r"""
    | [\u201c\u201d\u201e] (?P<double> [^\u201c\u201d\n]*+ ) [\u201c\u201d]
    | \u2018 (?P<single> [^\u2019\n]*+ ) \u2019
    | (?P<unclosed> [\u201e\u2018] .* )
    | (?<==) [ \t\xa0]*+ (?P<bare> [\w.][\w.%:/+-]*+ (?:,\d++)? (?:[ \xa0]?(?:%|[a-zA-Z/]++))? )
      (?= [ \t\xa0]*+ (?:[,}\#]|$) )
    | (?P<space> [\xa0\u202f] | ^```\w* )
    """,
    re.VERBOSE | re.MULTILINE,
)
_OVERSIZED = re.compile(
    rf"(?<![\w.%:/+-])[\w.%:/+-]{{{MAX_UNQUOTED + 1}}}|(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}"
)
_TABLE = re.compile(r"\s*(\[\[?)\s*([\w-]+)\s*\]")


def parse_toml(text: str) -> dict[str, Any]:
    """Also takes curly quotes, a code fence, and values such as 20% or 500ms without quotes."""
    _refuse_oversized(text)
    _refuse_oversized(mended := _TOKEN.sub(_mend, text))
    try:
        return tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        line = min(int(found[1]), len(lines)) if found else len(lines)
        raise LayercastError(
            f"line {line}: {cause[0].lower()}{cause[1:]} in {lines[line - 1].strip()!r:.80}; {_fix(cause)}"
        ) from None
    except (RecursionError, ValueError):
        raise LayercastError("a value is too long or too deeply nested; simplify it") from None


def _refuse_oversized(text: str) -> None:
    """`tomllib` takes memory in the square of a dotted key's length."""
    skeleton = re.sub(_STRING_OR_COMMENT, lambda token: "s" + "\n" * token[0].count("\n"), text)
    if found := _OVERSIZED.search(skeleton):
        line = skeleton.count("\n", 0, found.start()) + 1
        raise LayercastError(
            f"line {line}: a key or unquoted value has over {MAX_UNQUOTED} characters or {MAX_KEY_PARTS} "
            'dotted parts; shorten it, or put text in "quotes"'
        )


def _fix(cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return (
            "give each key once, and start each receiver with [[receivers]] and each change with [[timeline]]"
        )
    if "Unescaped" in cause or "hex" in cause:
        return "put a path with backslashes in single quotes"
    return 'write key = value, with text in "quotes"'


def _mend(token: re.Match[str]) -> str:
    if token["kept"] or token["unclosed"]:
        return token[0]
    if token["space"]:
        return " "
    if token["bare"] is None:
        return f"'''{token['double'] or token['single'] or ''}'''"
    try:
        tomllib.loads(f"value = {token['bare']}")
    except tomllib.TOMLDecodeError:
        return f' "{token["bare"]}"'
    return f" {token['bare']}"


def line_of(text: str, location: Sequence[str | int]) -> int | None:
    """The line of the key at `location`, or of the nearest thing around it that can be found."""
    table: Location = ()
    here: Location
    seen: dict[str, int] = {}
    best, best_depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TABLE.match(line):
            seen[header[2]] = seen.get(header[2], -1) + 1
            here = table = (header[2], seen[header[2]]) if header[1] == "[[" else (header[2],)
        elif key := re.match(r"""\s*["']?([\w-]+)["']?\s*[=.]""", line):
            here = (*table, key[1])
        else:
            continue
        if len(here) > best_depth and here == tuple(location[: len(here)]):
            best, best_depth = number, len(here)
    return best
