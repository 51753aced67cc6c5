"""Loss traces. A file holds one or more links; each becomes a string of 1 (received) and 0 (lost).

Three shapes are read: bare bits; a table with a row for each link, whose bits fill one cell; and a table
with a row for each packet, whose links are columns or are named in a `receiver` column.
"""

import csv
import difflib
import re
from dataclasses import dataclass
from pathlib import Path

from layercast_common.errors import LayercastError
from layercast_common.text import nearest, read_text

MAX_TRACE_BYTES = 16 << 20

_RECEIVED = {"received", "delivered", "arrived", "success", "ok"}
_LOST = {"lost", "loss", "dropped", "drop", "erased", "erasure", "missed", "missing"}
_COUNTERS = {"", "seq", "sequence", "packet", "slot", "index", "n", "no", "id", "t", "time", "timestamp"}
_LINK_LABELS = ("receiver", "rx", "link")
_WORDS = {"true": "1", "yes": "1", "1.0": "1", "1,0": "1", "false": "0", "no": "0", "0.0": "0", "0,0": "0"}
_BITS = re.compile("[01]+")
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+?\d+", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class _TraceError(Exception):
    """Still lacks the file's name."""


def read_traces(source: str, folder: Path = Path()) -> list[str]:
    """The links of `FILE` or `FILE#column=value,...`, in order. `#link=N` picks the Nth of them."""
    path, filters = _split_source(source, folder)
    text = read_text(path, "trace", MAX_TRACE_BYTES)
    try:
        return _links(_rows(text), filters)
    except _TraceError as error:
        raise LayercastError(f"trace {path}: {error}") from None


def _split_source(source: str, folder: Path) -> tuple[Path, dict[str, str]]:
    name, mark, query = source.rpartition("#")
    if not mark or "=" not in query or (folder / source).is_file():
        return folder / Path(source).expanduser(), {}
    pairs = (part.partition("=") for part in re.split("[,&]", query) if part.strip())
    return folder / Path(name).expanduser(), {_name(key): value.strip() for key, _, value in pairs}


def _name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _rows(text: str) -> list[_Row]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"\xa0') and not re.match(r'\s*"?(#|//|sep=|```)', line)
    ]
    if not lines:
        raise _TraceError("it is empty; write 1 for each packet received and 0 for each one lost")
    sample = [line for _, line in lines[-50:]]
    # A comma comes last, because beside any other separator it is a decimal comma.
    separator = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), "")
    return [_Row(number, _cells(number, line, separator)) for number, line in lines]


def _cells(number: int, line: str, separator: str) -> list[str]:
    if not separator:
        cells = re.split(r"[\s,;|]+", line.strip())
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise _TraceError(f"line {number}: {error}; remove the quotes") from None
    # Spreadsheets keep leading zeros by writing '0110 or ="0110".
    return [cell.strip().lstrip("=").strip("\"' ") for cell in cells]


def _bits(cell: str) -> str | None:
    return cell if _BITS.fullmatch(cell) else _WORDS.get(cell.lower())


def _bits_at(row: _Row, column: int) -> str:
    cell = row.cell(column)
    if bits := _bits(cell):
        return bits
    if _ROUNDED.fullmatch(cell):
        fix = "a spreadsheet rounded the bits to a number, so format that column as text"
    else:
        fix = "write 1 for a packet received and 0 for one lost, and name any other column in a header"
    wrong = next((character for character in cell if character not in "01"), "")
    shown = f"{cell!r}" if len(cell) <= 20 else f"{wrong!r} at position {cell.index(wrong) + 1}"
    raise _TraceError(f"line {row.line}, column {column + 1}: found {shown if cell else 'nothing'}; {fix}")


def _links(rows: list[_Row], filters: dict[str, str]) -> list[str]:
    header, body = _split_header(rows)
    number = filters.pop("link", None) if "link" not in header else None
    columns = _fate_columns(header, body) if header else []
    for name, value in filters.items():
        body = _matching(header, body, name, value)
    if header:
        links = [link for column in columns for link in _column_links(header, body, column)]
    else:
        links = ["".join(_bits_at(row, at) for row in body for at, cell in enumerate(row.cells) if cell)]
    if number is None:
        return links
    if not (number.isdecimal() and 1 <= int(number) <= len(links)):
        raise _TraceError(f"there is no link {number!r}; choose 1 to {len(links)}")
    return [links[int(number) - 1]]


def _split_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The header is the last row above the data. Rows above it are titles."""
    start = next((at for at, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        last = rows[min(1, len(rows) - 1)]
        _bits_at(last, len(last.cells) - 1)
    if not start:
        return [], rows
    header = rows[start - 1]
    if start > 1 and not _names_a_fate(header) and _names_a_fate(rows[start - 2]):
        header = rows[start - 2]  # A row of units lies between it and the data.
    body = [row for row in rows[start:] if row.cells != header.cells]
    if len(header.cells) != len(body[0].cells) and all(
        _bits(cell) for row in body for cell in row.cells if cell
    ):
        return ([_name(header.cells[0])], _flattened(body)) if len(header.cells) == 1 else ([], body)
    return [_name(cell) for cell in header.cells], body


def _names_a_fate(row: _Row) -> bool:
    """A title fills one cell, and may well speak of loss."""
    return sum(map(bool, row.cells)) > 1 and any(
        _meaning(name := _name(cell)) and name.count("_") < 2 for cell in row.cells
    )


def _is_data(row: _Row) -> bool:
    """Damaged bits count too, or a mistake in the first row would pass for a title."""
    filled = [cell for cell in row.cells if cell]
    if any(_meaning(_name(cell)) and not _bits(cell) for cell in filled):
        return False
    return any(_BITS.fullmatch(cell) or re.search("[01]{6}", cell) for cell in filled) or any(
        _bits(cell) or _ROUNDED.fullmatch(cell) for cell in filled[-1:]
    )


def _flattened(rows: list[_Row]) -> list[_Row]:
    return [_Row(row.line, [bit]) for row in rows for cell in row.cells for bit in _bits(cell) or ""]


def _meaning(name: str) -> str | None:
    words = set(name.split("_"))
    return "lost" if words & _LOST else "received" if words & _RECEIVED else None


def _fate_columns(header: list[str], body: list[_Row]) -> list[int]:
    sample = body[:200]
    likely = [
        at for at in range(len(header)) if 2 * sum(bool(_bits(row.cell(at))) for row in sample) >= len(sample)
    ]
    named = [at for at, name in enumerate(header) if _meaning(name)]
    columns = [at for at in named if at in likely] or named
    if not columns:
        columns = [at for at in likely if header[at] not in _COUNTERS and header[at] not in _LINK_LABELS]
        _refuse_misspelt([header[at] for at in columns])
    if not columns:
        raise _TraceError(f"line {body[0].line}: no column holds 0s and 1s; name one 'received' or 'lost'")
    widest = max(columns, key=lambda at: len(sample[0].cell(at)))
    if len(_bits(sample[0].cell(widest)) or "") > 1:
        return [widest]
    # `received` and `lost` side by side are one link, not two.
    return columns[:1] if len({_meaning(header[at]) for at in columns}) > 1 else columns


def _refuse_misspelt(names: list[str]) -> None:
    """A misspelt `lost` would silently turn the trace inside out."""
    for name in names:
        if close := difflib.get_close_matches(name, sorted(_LOST), n=1, cutoff=0.75):
            raise _TraceError(f"the header names a column {name!r}; did you mean {close[0]!r}?")


def _matching(header: list[str], body: list[_Row], name: str, value: str) -> list[_Row]:
    if name not in header:
        raise _TraceError(f"it has no column {name!r}; {nearest(name, [*header, 'link'])}")
    column = header.index(name)
    rows = [row for row in body if row.cell(column).lower() == value.lower()]
    if not rows:
        raise _TraceError(f"no row has {name}={value}; {nearest(value, (row.cell(column) for row in body))}")
    return rows


def _column_links(header: list[str], body: list[_Row], column: int) -> list[str]:
    links = [_bits_at(row, column) for row in body]
    if all(len(bits) == 1 for bits in links):
        label = next((header.index(name) for name in _LINK_LABELS if name in header), None)
        groups: dict[str, list[str]] = {}
        for row, bit in zip(body, links, strict=True):
            groups.setdefault("" if label is None else row.cell(label), []).append(bit)
        links = ["".join(bits) for bits in groups.values()]
    if _meaning(header[column]) == "lost":
        return [link.translate(str.maketrans("01", "10")) for link in links]
    return links
