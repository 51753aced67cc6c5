"""A trace's text as titles, a header and rows of cells. Rows are made one at a time, as there are many."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from layercast.lab.traces.names import heading

SAMPLE_ROWS = 200
MAX_COLUMNS = 10_000

_WORDS = {"true": "1", "yes": "1", "1.0": "1", "1,0": "1", "false": "0", "no": "0", "0.0": "0", "0,0": "0"}
_BITS = re.compile("[01]+")
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+?\d+", re.I)
_NUMBER = re.compile(r"[+-]?\d[\d.,:]*")
_LINE = re.compile(r'^(?![^\S\n]*"?(?:#(?!N/A|[A-Z/0]+[!?])|//|sep=|```))(?![-+:,;|"\t \xa0]*$).+', re.M)
"""One that is neither a comment, nor blank, nor a rule. A spreadsheet's #N/A starts no comment."""
_UNTIDY = re.compile(r"""[^\S\t]|["'=\ufeff\u200b]""")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-\u2013#%]+|[mun\xb5]?s|secs?|seconds|flag|bool(ean)?|binary|bits?|b|bytes|dbm?|count"
    r"|int(eger)?|float|text|string|units?|n/a|none|no\.|number|0 ?(/|-|or) ?1|1 ?/ ?0|yes/no|[01] ?=.*",
    re.I,
)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg|count|summe|gesamt)( [a-z ]+)?:?", re.I)
_TITLE_ROWS = 12


class TraceError(Exception):
    """Still lacks the file's name."""


class Row(NamedTuple):
    offset: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def bits_of(cell: str) -> str | None:
    return cell if _BITS.fullmatch(cell) else _WORDS.get(cell.lower())


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


class Sheet:
    def __init__(self, text: str) -> None:
        self._text = text
        self.separator = _separator(text)
        head = list(islice(self._rows(0), SAMPLE_ROWS))
        if not head:
            raise TraceError("it is empty; write 1 for each packet received and 0 for each one lost")
        start = _first_data_row(head)
        if start is None:
            if len(head) == 1 < len(head[0].filled) and self.separator:
                raise self.blame(head[0], "no packets follow this header; give a row for each packet")
            last = head[min(1, len(head) - 1)]
            raise self.not_bits(last, len(last.cells) - 1)
        self._start, self._above = head[start].offset, [row.cells for row in head[:start]]
        self.preamble = text[: self._start][-4096:]
        """Comments, titles, the header and its units."""
        self.header = _header(head[:start], head[start])
        self.sample = list(islice(self.body(), SAMPLE_ROWS))
        if not self.sample:
            raise TraceError("it has totals but no packets; give a row for each packet")
        if len(self.header) > MAX_COLUMNS:
            raise TraceError(f"it has over {MAX_COLUMNS:,} columns; write each link's bits in one cell")

    def body(self) -> Iterator[Row]:
        """Without totals, and without the headers that joining files leaves."""
        above, is_summary = self._above, _SUMMARY.fullmatch
        for row in self._rows(self._start):
            first = row.cells[0] or next(filter(None, row.cells), "")
            if first.isdecimal() or not (row.cells in above or is_summary(first)):
                yield row

    def plain_bits(self) -> str | None:
        """All of the body at once, if it holds nothing else."""
        gaps = " \t\n" + (self.separator or ",;|")
        if re.compile(f"[01{gaps}]*").fullmatch(self._text, self._start):
            return self._text[self._start :].translate(dict.fromkeys(map(ord, gaps)))
        return None

    def bits_at(self, row: Row, column: int) -> str:
        if bits := bits_of(row.cell(column)):
            return bits
        raise self.not_bits(row, column)

    def not_bits(self, row: Row, column: int) -> TraceError:
        cell = row.cell(column)
        if _ROUNDED.fullmatch(cell):
            fix = "a spreadsheet rounded the bits to a number, so format that column as text"
        else:
            fix = "write 1 for a packet received and 0 for one lost, and name any other column in a header"
        wrong = next((character for character in cell if character not in "01"), "")
        shown = f"{cell!r}" if len(cell) <= 20 else f"{wrong!r} at position {cell.index(wrong) + 1}"
        return self.blame(row, f"found {shown if cell else 'nothing'}; {fix}", column)

    def blame(self, row: Row, problem: str, column: int | None = None) -> TraceError:
        line = self._text.count("\n", 0, row.offset) + 1
        return TraceError(f"line {line}{'' if column is None else f', column {column + 1}'}: {problem}")

    def _rows(self, start: int) -> Iterator[Row]:
        separator, untidy = self.separator, _UNTIDY.search
        for match in _LINE.finditer(self._text, start):
            line = match[0]
            if separator and not untidy(line):
                yield Row(match.start(), line.split(separator))
            else:
                yield Row(match.start(), self._cells(match))

    def _cells(self, match: re.Match[str]) -> list[str]:
        line = match[0]
        if not self.separator:
            cells = re.split(r"[\s,;|]+", line.strip())
        elif '"' not in line:
            cells = line.split(self.separator)
        elif line.count('"') % 2 and re.search(f'(^|[{self.separator}]) *"[^"]*$', line):
            raise self.blame(Row(match.start(), []), "a quoted cell runs past the line's end; join its lines")
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error as error:
                raise self.blame(Row(match.start(), []), f"{error}; remove the quotes") from None
        # Spreadsheets keep leading zeros by writing '0110 or ="0110".
        return [cell.strip().lstrip("=").strip("\"' \ufeff\u200b") for cell in cells]


def _separator(text: str) -> str:
    sample = [match[0] for match in islice(_LINE.finditer(text), SAMPLE_ROWS)][-50:]
    # A comma comes last, because beside any other separator it is a decimal comma.
    return next((mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)), "")


def _first_data_row(head: list[Row]) -> int | None:
    for at, (row, below) in enumerate(pairwise(head[:_TITLE_ROWS])):
        if _is_surely_header(row, below):
            for start, each in enumerate(head[at + 1 :], at + 1):
                if is_number(each.cells[0]) or _is_data(each) or _heads_words(row, each):
                    return start
            return None
        if _heads_words(row, below):
            return at + 1
        if all(is_number(cell) or bits_of(cell) for cell in row.filled[:SAMPLE_ROWS]):
            break
    return next((at for at, row in enumerate(head) if _is_data(row)), None)


def _is_surely_header(row: Row, below: Row) -> bool:
    """It may number its links, as in `seq,1,2,3`, and titles above it may hold numbers too."""
    if not 1 < len(row.cells) == len(below.cells) <= MAX_COLUMNS or len(row.filled) < 2:
        return False
    if not bits_of(first := row.filled[0]) and not is_number(first):
        return heading(first).role in ("sequence", "counter")
    counts_up = any(row.filled == [str(low + step) for step in range(len(row.filled))] for low in (0, 1))
    return counts_up and (len(row.filled) > 2 or (not row.cells[0] and bool(below.cells[0])))


def _heads_words(row: Row, below: Row) -> bool:
    """A `yes` or `false` is a packet under `delivered`, in whichever column. Elsewhere it may be a word."""
    pairs = zip(row.cells[:MAX_COLUMNS], below.cells, strict=False)
    return not _is_data(below) and any(bits_of(cell) and _names_a_fate([name]) for name, cell in pairs)


def _is_data(row: Row) -> bool:
    """Damaged bits count too, or a mistake in the first row would pass for a title."""
    filled = row.filled[:MAX_COLUMNS]
    if _names_a_fate(filled):
        return False
    return any(_BITS.fullmatch(cell) or re.search("[01]{6}", cell) for cell in filled) or any(
        bits_of(cell) or _ROUNDED.fullmatch(cell) for cell in filled[-1:]
    )


def _names_a_fate(cells: list[str]) -> bool:
    headings = (heading(cell) for cell in cells if not bits_of(cell))
    return any(each.role == "fate" and " " not in each.subject for each in headings)


def _header(above: list[Row], first: Row) -> list[str]:
    """The last row above the data, unless that gives the units of the one before. The rest are titles."""
    if len(above) > 1 and len(above[-2].cells) == len(above[-1].cells) <= MAX_COLUMNS:
        upper, lower = above[-2:]
        # A title fills one cell, and may well speak of loss.
        is_title = len(upper.filled) == 1 < len(first.filled)
        if not is_title and (all(map(_UNIT.fullmatch, lower.cells)) or _rank(upper) > _rank(lower)):
            return upper.cells
    return above[-1].cells if above else []


def _rank(row: Row) -> tuple[bool, bool]:
    """How much like a header it is."""
    counts = any(heading(cell).role in ("sequence", "counter", "receiver") for cell in row.filled)
    return _names_a_fate(row.filled), counts
