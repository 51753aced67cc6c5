"""Which columns of a table hold the packets' fates, and which name the receiver."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from layercast.lab.traces.names import LOST, Heading, Role, heading, key_of
from layercast.lab.traces.rows import Row, TraceError, bits_of, is_number
from layercast_common.text import nearest

_LONGEST_NUMBER = 6
"""Digits. A longer cell of 0s and 1s is no size or port."""
_STRING_NAME = re.compile("bits|pattern|trace|bitmap")
_RECEIVERS = ("receiver", "rx", "link")
_SETTINGS = re.compile("run|trial|seed|rep|repetition|experiment|session|tx|sender|src|source|flow|stream")
_ALSO_NAMES = re.compile("bad|late|down|gap|blocked")


@dataclass(frozen=True, slots=True)
class Column:
    at: int
    heading: Heading
    cells: list[str]
    """Those of the first rows that are not empty."""

    @property
    def name(self) -> str:
        return self.heading.text

    @property
    def holds_bits(self) -> bool:
        """Mostly: a mistake among them must be named, and not hide the column."""
        return 2 * sum(bool(bits_of(cell)) for cell in self.cells) >= max(1, len(self.cells))

    @property
    def width(self) -> int:
        """Of its usual cell, in bits."""
        widths = sorted(len(bits) for cell in self.cells if (bits := bits_of(cell)))
        return widths[len(widths) // 2] if widths else 0

    @property
    def is_surely_strings(self) -> bool:
        padded = any(re.fullmatch("0[01]+", cell) for cell in self.cells)
        named = _STRING_NAME.search(self.heading.key)
        return self.width > 1 and bool(self.width > _LONGEST_NUMBER or padded or named)

    @property
    def is_text(self) -> bool:
        return any(not (is_number(cell) or bits_of(cell)) for cell in self.cells)


class Columns:
    def __init__(self, header: list[str], sample: Sequence[Row]) -> None:
        self.all = [
            Column(at, heading(text), [cell for row in sample if (cell := row.cell(at))])
            for at, text in enumerate(header)
        ]

    def __contains__(self, key: str) -> bool:
        return any(column.heading.key == key for column in self.all)

    def named(self, name: str) -> Column:
        for column in self.all:
            if column.heading.key == key_of(name):
                return column
        known = [column.heading.key for column in self.all]
        raise TraceError(f"it has no column {name!r}; {nearest(name, [*known, 'link'])}")

    def listed(self, names: str) -> list[Column]:
        return [self.named(name) for name in names.split("+") if name.strip()]

    def having(self, *roles: Role) -> list[Column]:
        return [column for role in roles for column in self.all if column.heading.role == role]

    def fates(self) -> list[Column]:
        named = [column for column in self.having("fate") if column.holds_bits]
        others = [column for column in self.all if column.holds_bits and self._may_be_link(column)]
        if plain := [column for column in named if not column.heading.subject]:
            # `received_2` is a second link beside `received`, and `crc_ok` is a remark on it.
            named = [each for each in named if any(one.heading.key in each.heading.key for one in plain)]
        elif {column.width for column in named} == {1} and any(column.width == 1 for column in others):
            raise _unclear([*named, *others])
        if chosen := named or _as_names(others) or self.having("fate"):
            return self._of_one_shape(chosen)
        # With nothing better, name the cell that spoils `loss` or the like.
        if spoilt := [each for each in self.having("detail") if each.is_text and "loss" in each.heading.key]:
            return spoilt[:1]
        raise TraceError(
            "no column is known to hold 0s and 1s; name one 'received' or 'lost', or add #columns=NAME"
        )

    def receiver(self, fates: list[Column]) -> list[Column]:
        labels = [column for column in self.having("receiver") if column not in fates and column.cells]
        labels.sort(key=lambda column: (*_RECEIVERS, column.heading.key).index(column.heading.key))
        return [each for each in labels if each.heading.key in _RECEIVERS][:1] or labels[:1]

    def _may_be_link(self, column: Column) -> bool:
        if column.heading.role == "receiver":
            # `host` beside `guest` is a link, but `receiver` and `host_id` number receivers.
            return column.heading.key.isalpha() and not re.search("receiver|rx|link|id$", column.heading.key)
        is_setting = _SETTINGS.fullmatch(column.heading.key) and len(set(column.cells)) == 1
        return column.heading.role in ("unknown", "doubtful") and not is_setting

    def _of_one_shape(self, columns: list[Column]) -> list[Column]:
        """Either a bit in each cell, or a whole link. A cell such as 1000 may just be a number."""
        single = [column for column in columns if column.width <= 1]
        wide = sorted((column for column in columns if column.width > 1), key=lambda column: -column.width)
        sure = [column for column in wide if column.is_surely_strings]
        if not wide:
            return single
        if self.having("sequence"):
            if single and not sure:
                return single
            raise _unclear(columns)
        widest, *rest = sure or wide
        rivals = [each for each in rest if 2 * each.width > widest.width]
        if widest.heading.sense and all(each.heading.sense for each in rivals):
            return sorted([widest, *rivals], key=lambda column: column.at)
        if rivals or (single and not sure):
            raise _unclear(columns)
        return [widest]


def _as_names(columns: list[Column]) -> list[Column]:
    """Beside `good`, a column `bad` that holds mostly 1s is a receiver like it."""
    if not any(column.heading.role == "unknown" for column in columns):
        return columns
    return [
        replace(column, heading=Heading(column.name, "unknown"))
        if _ALSO_NAMES.fullmatch(column.heading.key) and 2 * column.cells.count("1") > len(column.cells)
        else column
        for column in columns
    ]


def refuse_misspelt(column: Column) -> None:
    """A misspelt `lost` would silently turn the trace inside out."""
    if column.heading.role == "unknown" and (
        close := difflib.get_close_matches(column.heading.key, LOST.split("|"), n=1, cutoff=0.75)
    ):
        raise TraceError(
            f"the header names a column {column.name!r}; did you mean {close[0]!r}? "
            "If not, add #ones=received to the file's name"
        )


def _unclear(columns: list[Column]) -> TraceError:
    names = ", ".join(repr(column.name) for column in columns[:8])
    return TraceError(
        f"it is unclear which of {names} hold packets, one link each; "
        "list them after the file's name, as in #columns=front+back"
    )
