"""A GOP as the bytes of its layers. docs/video.md has the format.

Numbers are LEB128 varints; signed ones are zigzagged. A blob is a length and that many bytes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

from layercast_common.errors import MalformedError
from layercast_common.gop import LayeredGop, Link
from layercast_common.limits import MAX_LAYERS, MAX_PICTURE_PIXELS
from layercast_common.media.model import CLOCK, Frame, Gop, Orientation, Sound, Unit

VERSION, LINKED_VERSION = 1, 2
"""A GOP takes the second only if it has a link, so that the first release reads all that it can show."""
MAX_FRAMES = 8192
MAX_UNITS = 65536
MAX_SOUND_PACKETS = 8192
MAX_SIDE = 16384
MAX_SPAN = 24 * 3600 * CLOCK
"""How far a GOP may last, and its timestamps lie from its start."""

_MAX_TIME = 1 << 52
_MAX_RATE_TERM = (1 << 31) - 1
_MAX_PARAMETER_SETS = 320
_TRANSPOSE, _FLIP_HORIZONTAL, _FLIP_VERTICAL, _SOUND = 1, 2, 4, 8
_KEY, _RAISED, _SMALL, _INTRA_REFRESH, _CHECKSUMS = 16, 32, 64, 128, 256
_MAX_CHECKSUM = (1 << 32) - 1


def pack(gop: Gop) -> LayeredGop:
    entries: list[list[bytes]] = [[] for _ in range(gop.layer_count)]
    pictures = [0] * gop.layer_count
    for index, frame in (*enumerate(gop.small.frames if gop.small else ()), *enumerate(gop.frames)):
        pictures[frame.layer] += 1
        stamp = _number(index) + _signed(frame.pts - gop.start) + _number(frame.pts - frame.dts)
        position = 0
        for layer, run in groupby(frame.units, key=lambda unit: unit.layer):
            units = [unit.data for unit in run]
            entries[layer].append(stamp + _number(position) + _blobs(units))
            position += len(units)
    layers = [b"".join(layer) for layer in entries]
    layers[0] = _header(gop) + layers[0]
    return LayeredGop(tuple(layers), tuple(pictures), gop.seconds, gop.link, gop.early, gop.is_still)


def unpack(layers: Sequence[bytes]) -> Gop:
    """The GOP in a prefix of its layers, at least the base. Raises MalformedError on any bad bytes."""
    if not layers:
        raise MalformedError("a GOP has no base layer")
    base = _Reader(layers[0])
    if (version := base.number(1 << 32)) not in (VERSION, LINKED_VERSION):
        raise MalformedError(
            f"the video is in format {version}, and this is {LINKED_VERSION}; upgrade Layercast"
        )
    flags, layer_count = base.number(15 if version == VERSION else 511), base.number(MAX_LAYERS)
    link = None
    if version == LINKED_VERSION:
        link = Link(bool(flags & _KEY), int(bool(flags & _RAISED)), bool(flags & _INTRA_REFRESH))
    start, duration = base.signed(_MAX_TIME), base.number(MAX_SPAN)
    width, height = base.size()
    rate = base.number(_MAX_RATE_TERM), base.number(_MAX_RATE_TERM)
    if not all(rate):
        raise MalformedError("a GOP has no frame rate")
    if len(layers) > layer_count:
        raise MalformedError("a GOP has more layers than it declares")
    parameter_sets = base.blobs(_MAX_PARAMETER_SETS)
    sound = Sound(base.signed(_MAX_TIME), base.blobs(MAX_SOUND_PACKETS)) if flags & _SOUND else None
    turn = Orientation(bool(flags & _TRANSPOSE), bool(flags & _FLIP_HORIZONTAL), bool(flags & _FLIP_VERTICAL))
    gop = Gop(
        (), layer_count, start, duration, width, height, Fraction(*rate), parameter_sets, sound, turn, link
    )
    if flags & _CHECKSUMS:
        gop = replace(gop, checksums=(base.number(_MAX_CHECKSUM), base.number(_MAX_CHECKSUM)))
    readers = list(enumerate([base, *map(_Reader, layers[1:])]))
    if not (link and link.base):
        return replace(gop, frames=_read_frames(readers, start))
    if flags & _SMALL:
        size = base.size()
        gop = replace(
            gop, small=Gop(_read_frames(readers[:1], start), 1, start, duration, *size, gop.frame_rate)
        )
    if not layers[1:]:
        return gop.prefix(1)
    frames = _read_frames(readers[1:], start)
    carried = {unit.data for frame in frames[:1] for unit in frame.units}
    return replace(
        gop, frames=frames, parameter_sets=tuple(one for one in parameter_sets if one not in carried)
    )


def _header(gop: Gop) -> bytes:
    turn = gop.orientation
    flags = (
        _TRANSPOSE * turn.transpose
        | _FLIP_HORIZONTAL * turn.flip_horizontal
        | _FLIP_VERTICAL * turn.flip_vertical
        | _SOUND * (gop.sound is not None)
    )
    if link := gop.link:
        flags |= _KEY * link.is_key | _RAISED * link.base | _SMALL * (gop.small is not None)
        flags |= _INTRA_REFRESH * link.intra_refresh | _CHECKSUMS * (gop.checksums is not None)
    # Sound that arrives without the base still has to open an output.
    sets = gop.all_parameter_sets if link and link.base and not gop.small else gop.parameter_sets
    parts = [
        _number(LINKED_VERSION if link else VERSION),
        _number(flags),
        _number(gop.layer_count),
        _signed(gop.start),
    ]
    parts += [_number(gop.duration), _number(gop.width), _number(gop.height)]
    parts += [*map(_number, gop.frame_rate.as_integer_ratio()), _blobs(sets)]
    if gop.sound is not None:
        parts += [_signed(gop.sound.start), _blobs(gop.sound.packets)]
    if flags & _CHECKSUMS:
        parts += map(_number, gop.checksums or ())
    if gop.small is not None:
        parts += [_number(gop.small.width), _number(gop.small.height)]
    return b"".join(parts)


def _read_frames(readers: Iterable[tuple[int, "_Reader"]], start: int) -> tuple[Frame, ...]:
    found: dict[int, tuple[int, int, dict[int, Unit]]] = {}
    units_left = MAX_UNITS
    for layer, reader in readers:
        while not reader.at_end:
            index, pts = reader.number(MAX_FRAMES - 1), start + reader.signed(MAX_SPAN)
            dts, position = pts - reader.number(MAX_SPAN), reader.number(MAX_UNITS)
            run = reader.blobs(units_left)
            units_left -= len(run)
            known_pts, known_dts, units = found.setdefault(index, (pts, dts, {}))
            added = {position + step: Unit(layer, data) for step, data in enumerate(run)}
            if not added or (known_pts, known_dts) != (pts, dts) or not units.keys().isdisjoint(added):
                raise MalformedError("the parts of a frame disagree")
            units.update(added)
    return tuple(
        Frame(pts, dts, tuple(units[position] for position in sorted(units)))
        for pts, dts, units in (found[index] for index in sorted(found))
    )


def _number(value: int) -> bytes:
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def _signed(value: int) -> bytes:
    return _number(2 * value if value >= 0 else -2 * value - 1)


def _blobs(blobs: Sequence[bytes]) -> bytes:
    return _number(len(blobs)) + b"".join(_number(len(blob)) + blob for blob in blobs)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._offset = data, 0

    @property
    def at_end(self) -> bool:
        return self._offset >= len(self._data)

    def number(self, limit: int) -> int:
        value = 0
        for count, byte in enumerate(self._data[self._offset : self._offset + 9]):
            value |= (byte & 0x7F) << 7 * count
            if byte < 0x80:
                if value > limit:
                    raise MalformedError("a number in a layer is out of range")
                self._offset += count + 1
                return value
        raise MalformedError("a layer ends inside a number")

    def signed(self, limit: int) -> int:
        half, negative = divmod(self.number(2 * limit), 2)
        return -half - 1 if negative else half

    def size(self) -> tuple[int, int]:
        width, height = self.number(MAX_SIDE), self.number(MAX_SIDE)
        if not 0 < width * height <= MAX_PICTURE_PIXELS:
            raise MalformedError(f"a picture of {width}x{height} is outside the size limit")
        return width, height

    def blobs(self, limit: int) -> tuple[bytes, ...]:
        return tuple(self._blob() for _ in range(self.number(limit)))

    def _blob(self) -> bytes:
        size = self.number(len(self._data))
        blob = self._data[self._offset : self._offset + size]
        if not size or len(blob) < size:
            raise MalformedError("a layer ends inside a frame, or holds an empty one")
        self._offset += size
        return blob
