"""The links of a table, which has a row for each link or a row for each packet."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from layercast.lab.traces.columns import Column, Columns, refuse_misspelt
from layercast.lab.traces.names import Sense, folded
from layercast.lab.traces.rows import SAMPLE_ROWS, Row, Sheet, TraceError, bits_of
from layercast.lab.traces.sense import TraceLink, refuse_upside_down, sense_of
from layercast_common.text import nearest

MAX_LINKS = 100_000

_LONG_LINK = 10
"""Packets. Beside such a link, one of a single packet is a slip of the pen."""
_BYTES = {"0": ord("0"), "1": ord("1")}


class Table:
    def __init__(
        self,
        sheet: Sheet,
        columns: Columns,
        filters: list[tuple[Column, str]],
        options: dict[str, str],
        ones: Sense | None,
    ) -> None:
        self._sheet, self._columns, self._filters, self._ones = sheet, columns, filters, ones
        self._fates = columns.listed(options.get("columns", "")) or columns.fates()
        self._by = columns.listed(options["by"]) if "by" in options else columns.receiver(self._fates)
        self._by_is_stated, self._fates_are_stated = "by" in options, "columns" in options
        spare = [] if self._by_is_stated else columns.having("unknown", "receiver", "counter")
        counters = columns.having("sequence", "counter")
        self._counter = next((each for each in counters if each.cells and each not in self._fates), None)
        self._spare = [
            each
            for each in spare
            if each not in (*self._fates, *self._by, self._counter)
            and (each.heading.role != "counter" or each.heading.key == "id")
        ]
        """Columns that could tell receivers apart, for all that their names say."""

    def links(self) -> list[TraceLink]:
        senses = [sense_of(column, self._sheet, self._ones) for column in self._fates]
        per_link = max(column.width for column in self._fates) > 1
        found = self._row_per_link() if per_link else self._row_per_packet()
        turned = [[link.turned(sense) for link in links] for sense, links in zip(senses, found, strict=True)]
        links = list(_without_twins(self._fates, turned))
        if senses == [None] and per_link:
            refuse_misspelt(self._fates[0])
        elif senses == [None]:
            refuse_upside_down(self._fates[0], links)
        return links

    def _rows(self) -> Iterator[Row]:
        rows, width = self._sheet.body(), len(self._sheet.header)
        for column, value in self._filters:
            rows = _matching(rows, column, value)
        for row in rows:
            if len(row.cells) > width and any(map(bits_of, row.cells[width:])):
                problem = f"it has {len(row.cells)} cells under a header of {width}; name every column"
                raise self._sheet.blame(row, f"{problem}, and quote a cell that holds the separator")
            yield row

    def _name(self, row: Row, column: Column) -> str:
        parts = [row.cell(each.at) for each in self._by]
        return " ".join([*parts, column.name] if len(self._fates) > 1 or not parts else parts)

    def _row_per_link(self) -> list[list[TraceLink]]:
        found: list[list[TraceLink]] = [[] for _ in self._fates]
        for number, row in enumerate(self._rows(), 1):
            _check_count(number * len(found))
            for column, links in zip(self._fates, found, strict=True):
                if len(bits := self._sheet.bits_at(row, column.at)) == 1:
                    problem = "found one packet where other rows have a whole link; format the column as text"
                    raise self._sheet.blame(row, problem, column.at)
                links.append(TraceLink(self._name(row, column) if self._by else f"row {number}", bits))
        return found

    def _row_per_packet(self) -> list[list[TraceLink]]:
        rows = self._rows()
        sample = list(islice(rows, SAMPLE_ROWS))
        self._refuse_mixed_receivers(sample)
        places = [column.at for column in self._fates]
        labels = [column.at for column in self._by]
        counter = self._counter.at if self._counter and re.search(r"\d", self._counter.cells[0]) else None
        groups: dict[tuple[str, ...], _Group] = {}
        as_typed: dict[tuple[str, ...], _Group] = {}
        for row in chain(sample, rows):
            label = tuple(map(row.cell, labels)) if labels else ()
            if (group := as_typed.get(label)) is None:
                if not all(label):
                    raise self._sheet.blame(row, "it names no receiver; fill that cell in every row")
                _check_count((len(as_typed) + 1) * len(places))
                new = _Group(row, [bytearray() for _ in places])
                group = as_typed[label] = groups.setdefault(tuple(map(folded, label)), new)
            if counter is not None:
                self._check_counter(row, group, counter)
            for at, bits in zip(places, group.bits, strict=False):
                bits.append(_BYTES.get(row.cell(at)) or self._one_bit(row, at))
        if counter is not None and not row.cell(counter):
            raise self._no_packet(row, counter)  # A total without a label comes last.
        self._refuse_strays(groups.values())
        self._refuse_unlisted_losses(groups.values())
        return [
            [TraceLink(self._name(group.first, column), group.bits[at].decode()) for group in groups.values()]
            for at, column in enumerate(self._fates)
        ]

    def _one_bit(self, row: Row, column: int) -> int:
        if len(bits := self._sheet.bits_at(row, column)) > 1:
            problem = f"found {bits!r:.24} where other rows have one packet; write 0 or 1, or remove a total"
            raise self._sheet.blame(row, problem, column)
        return ord(bits)

    def _check_counter(self, row: Row, group: "_Group", at: int) -> None:
        count = row.cell(at)
        if count[:1].isalpha() and not re.search(r"\d", count):
            raise self._no_packet(row, at)
        if self._spare:
            for earlier in (group.last or row, group.first):
                if earlier.cell(at) == count:
                    for column in self._spare:
                        if folded(earlier.cell(column.at)) != folded(row.cell(column.at)):
                            raise self._unclear_receiver(column)
        group.last = row

    def _no_packet(self, row: Row, at: int) -> TraceError:
        problem = f"found {row.cell(at)!r:.24} where other rows count packets; remove a row that is no packet"
        return self._sheet.blame(row, problem, at)

    def _refuse_strays(self, groups: Collection["_Group"]) -> None:
        strays = [group.first for group in groups if len(group.bits[0]) == 1]
        if len(strays) == len(groups) > 1:
            raise TraceError("each receiver has one row; write all its bits in one cell, as in front,11011")
        if strays and max(len(group.bits[0]) for group in groups) >= _LONG_LINK:
            name = self._name(strays[0], self._fates[0])
            raise self._sheet.blame(strays[0], f"only this row names {name!r:.40}; correct it, or remove it")

    def _refuse_unlisted_losses(self, groups: Collection["_Group"]) -> None:
        """A receiver's log lists only what arrived, and would pass for a perfect link."""
        counter = self._counter
        if not counter or counter.heading.role != "sequence" or self._fates_are_stated:
            return
        if any(len(set(bits)) > 1 for group in groups for bits in group.bits):
            return
        for group in groups:
            first, last = (row.cell(counter.at) for row in (group.first, group.last or group.first))
            steps = len(group.bits[0]) - 1
            span = int(last) - int(first) if all(re.fullmatch(r"\d{1,18}", n) for n in (first, last)) else 0
            if span > steps and span % steps:
                raise TraceError(
                    f"{counter.name!r} skips numbers, and every row has the same fate; give each missing "
                    f"packet a row, or to take it as it is add #columns={self._fates[0].heading.key}"
                )

    def _refuse_mixed_receivers(self, sample: list[Row]) -> None:
        """Words that take turns, or that nothing else puts in order, are likely the receivers' names."""
        for column in [] if self._by else self._spare:
            words = [folded(row.cell(column.at)) for row in sample]
            changes = sum(one != other for one, other in pairwise(words))
            take_turns = 2 * changes >= len(words) >= 2 * len(set(words))
            if column.is_text and all(words) and changes and (take_turns or self._counter is None):
                raise self._unclear_receiver(column)
        counter = self._counter
        if counter and not self._by and not self._by_is_stated:
            counts = [row.cell(counter.at) for row in sample]
            unnamed = any(not column.cells for column in self._columns.having("receiver"))
            if 2 * len(set(counts)) <= len(counts) and (unnamed or counter.heading.role == "sequence"):
                if others := [each for each in self._spare if len(set(each.cells)) > 1]:
                    raise self._unclear_receiver(others[0])
                raise TraceError(
                    f"{counter.name!r} repeats, as if for several receivers; name them in a column "
                    "'receiver', or for one link add #by= to the file's name"
                )

    def _unclear_receiver(self, column: Column) -> TraceError:
        known = [each.heading.key for each in self._by]
        return TraceError(
            f"the column {column.name!r} may tell links apart; if so, add "
            f"#by={'+'.join([*known, column.heading.key])} to the file's name, or else #by={'+'.join(known)}"
        )


@dataclass(slots=True)
class _Group:
    """The rows of one receiver."""

    first: Row
    bits: list[bytearray]
    """For each column of fates."""
    last: Row | None = None


def _without_twins(columns: list[Column], found: list[list[TraceLink]]) -> Iterator[TraceLink]:
    """`received` and `lost` side by side are one link, as long as they agree."""
    seen: dict[str, tuple[Column, list[str]]] = {}
    for column, links in zip(columns, found, strict=True):
        own = column, [link.bits for link in links]
        twin, bits = seen.setdefault(column.heading.subject, own) if column.heading.sense else own
        if twin.heading.key == column.heading.key:
            yield from links
        elif bits != own[1]:
            raise TraceError(
                f"the columns {twin.name!r} and {column.name!r} disagree; "
                f"choose after the file's name, as in #columns={twin.heading.key}"
            )


def _matching(rows: Iterator[Row], column: Column, value: str) -> Iterator[Row]:
    wanted, found = folded(value), False
    for row in rows:
        if folded(row.cell(column.at)) == wanted:
            found = True
            yield row
    if not found:
        raise TraceError(f"no row has {column.heading.key}={value}; {nearest(value, column.cells)}")


def _check_count(links: int) -> None:
    if links > MAX_LINKS:
        raise TraceError(f"it has over {MAX_LINKS:,} links; keep some of them, as in #room=hall")
