"""Whether a 1 is a packet received or a packet lost."""

from typing import NamedTuple

from layercast.lab.traces.columns import Column, refuse_misspelt
from layercast.lab.traces.names import Sense, stated_sense
from layercast.lab.traces.rows import Sheet, TraceError

_INVERT = str.maketrans("01", "10")


class TraceLink(NamedTuple):
    name: str
    bits: str

    @property
    def loss(self) -> float:
        return self.bits.count("0") / len(self.bits)

    def turned(self, ones: Sense | None) -> "TraceLink":
        """So that 1 is a packet received."""
        return TraceLink(self.name, self.bits.translate(_INVERT)) if ones == "lost" else self


def sense_of(column: Column, sheet: Sheet, ones: Sense | None) -> Sense | None:
    """None where nothing says, and 1 is taken for a packet received."""
    own, legend = column.heading.sense, stated_sense(sheet.preamble)
    unsure = legend not in (None, own) if own else column.heading.role == "doubtful" and not legend
    if unsure and not ones:
        raise doubt(f"the 1s of the column {column.name!r}")
    return ones or own or legend


def refuse_upside_down(column: Column, links: list[TraceLink]) -> None:
    """A table's only column may be named after a receiver, or be any language's word for lost."""
    refuse_misspelt(column)
    if 2 * sum(link.bits.count("0") for link in links) > sum(len(link.bits) for link in links):
        raise doubt(f"the column {column.name!r} holds mostly 0s, so its 1s")


def doubt(what: str) -> TraceError:
    return TraceError(
        f"{what} may be packets lost or packets received; add #ones=lost or #ones=received to the file's name"
    )
