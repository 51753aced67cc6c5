"""The links that a trace's name asks for, from bare bits or from a table."""

from layercast.lab.traces.columns import Column, Columns
from layercast.lab.traces.names import Sense, heading, speaks_of_loss
from layercast.lab.traces.rows import Sheet, TraceError, bits_of
from layercast.lab.traces.sense import TraceLink, doubt, refuse_upside_down, sense_of
from layercast.lab.traces.table import Table
from layercast_common.text import nearest

_OPTIONS = ("link", "ones", "columns", "by")
_NARROW_TABLE = range(2, 5)


def read_links(sheet: Sheet, query: dict[str, str]) -> list[TraceLink]:
    """A key of `query` that names a column is a filter, even if it is also the name of an option."""
    bare = _is_bare(sheet)
    columns = Columns([] if bare else sheet.header, sheet.sample)
    options = {key: query[key] for key in _OPTIONS if key in query and key not in columns}
    filters = [(columns.named(key), value) for key, value in query.items() if key not in options]
    ones = _sense_option(options.get("ones"))
    links = [_bare_link(sheet, ones)] if bare else Table(sheet, columns, filters, options, ones).links()
    if (number := options.get("link")) is None:
        return links
    if not (number.isdecimal() and len(number) < 10 and 1 <= int(number) <= len(links)):
        raise TraceError(f"there is no link {number!r}; choose 1 to {len(links)}")
    return [links[int(number) - 1]]


def _sense_option(word: str | None) -> Sense | None:
    if word is not None and word.lower() not in ("received", "lost"):
        raise TraceError(f"ones={word} is unknown; {nearest(word, ['received', 'lost'])}")
    return None if word is None else "lost" if word.lower() == "lost" else "received"


def _is_bare(sheet: Sheet) -> bool:
    """Any words above the bits are then a title, or one name for them all."""
    if not sheet.header:
        return True
    if not all(bits_of(cell) for row in sheet.sample for cell in row.filled):
        return False
    names, first = [name for name in sheet.header if name], sheet.sample[0]
    if len(names) == 1 == len(first.filled):
        return all(len(row.filled) == 1 == len(bits_of(row.filled[0]) or "") for row in sheet.sample) and (
            len(sheet.header) == 1 and not sheet.separator and sheet.plain_bits() is not None
        )
    return len(sheet.header) != len(first.cells) and len(names) != len(first.filled)


def _bare_link(sheet: Sheet, ones: Sense | None) -> TraceLink:
    widths = {len(row.filled) for row in sheet.sample}
    single = all(len(bits_of(cell) or "") == 1 for row in sheet.sample for cell in row.filled)
    if single and len(widths) == 1 and min(widths) in _NARROW_TABLE and len(sheet.sample) > 2 * min(widths):
        raise TraceError(
            f"its {min(widths)} columns may be one link or several; name each in a header, or join the bits"
        )
    bits = sheet.plain_bits() or "".join(
        sheet.bits_at(row, at) for row in sheet.body() for at, cell in enumerate(row.cells) if cell
    )
    title = heading(" ".join(filter(None, sheet.header)))
    # A space in a column's name makes it look like a title.
    two_words = widths == {1} and single and (len(sheet.header) == 2 or (title.sense and not title.subject))
    is_name = len(sheet.header) == 1 or two_words
    column = Column(0, title if is_name else heading(""), [])
    sense = sense_of(column, sheet, ones)
    link = TraceLink(column.name, bits).turned(sense)
    if sense is None and len(sheet.header) == 1 and single:
        refuse_upside_down(column, [link])
    if sense is None and link.loss > 0.5 and speaks_of_loss(sheet.preamble):
        raise doubt("it speaks of loss and holds mostly 0s, so its 1s")
    return link
