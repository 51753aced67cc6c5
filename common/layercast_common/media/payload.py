"""A GOP as the bytes of its layers. docs/video.md has the format.

Numbers are LEB128 varints; signed ones are zigzagged. A blob is a length and that many bytes.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

from layercast_common.errors import MalformedError
from layercast_common.gop import LayeredGop, Link
from layercast_common.limits import MAX_LAYERS, MAX_PICTURE_PIXELS
from layercast_common.media import nal
from layercast_common.media.model import (
    AAC,
    CLOCK,
    OPUS,
    Frame,
    Gop,
    Orientation,
    Sound,
    Unit,
    in_layer,
    to_samples,
)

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
_OPUS, _SINGLE, _UNLINKED = 512, 1024, 2048
_MOST_FLAGS = {1: 15, 2: 511, 3: 4095}
"""By version. A GOP takes the first that can describe it, so the paper's closed GOPs keep their sizes."""
_MAX_CHECKSUM = (1 << 32) - 1


def pack(gop: Gop) -> LayeredGop:
    if _needs_no_sets(gop):
        gop = replace(gop, parameter_sets=())
    entries: list[list[bytes]] = [[] for _ in range(gop.layer_count)]
    pictures, is_single = [0] * gop.layer_count, _is_single(gop)
    for index, frame in (*enumerate(gop.small.frames if gop.small else ()), *enumerate(gop.frames)):
        pictures[frame.layer] += 1
        if is_single and frame is gop.frames[0]:
            entries[frame.layer] = [_blob(unit.data) for unit in frame.units]
            continue
        stamp = _number(index) + _signed(frame.pts - gop.start) + _number(frame.pts - frame.dts)
        position = 0
        for layer, run in groupby(frame.units, key=lambda unit: unit.layer):
            units = [unit.data for unit in run]
            entries[layer].append(stamp + _number(position) + _blobs(units))
            position += len(units)
    layers = [b"".join(layer) for layer in entries]
    layers[0] = _header(gop, is_single) + layers[0]
    hints = gop.early, gop.is_still, gop.is_cut, gop.buffered_for
    return LayeredGop(tuple(layers), tuple(pictures), gop.seconds, gop.link, *hints)


def unpack(layers: Sequence[bytes]) -> Gop:
    """The GOP in a prefix of its layers, at least the base. Raises MalformedError on any bad bytes."""
    if not layers:
        raise MalformedError("a GOP has no base layer")
    base = _Reader(layers[0])
    if (version := base.number(1 << 32)) not in _MOST_FLAGS:
        raise MalformedError(
            f"the video is in format {version}, and this is {max(_MOST_FLAGS)}; upgrade Layercast"
        )
    flags = base.number(_MOST_FLAGS[version])
    gop = _read_header(base, version, flags)
    if len(layers) > gop.layer_count:
        raise MalformedError("a GOP has more layers than it declares")
    readers, start = list(enumerate([base, *map(_Reader, layers[1:])])), gop.start
    read = _read_single if flags & _SINGLE else _read_frames
    if not (gop.link and gop.link.base):
        return replace(gop, frames=read(readers, start))
    if flags & _SMALL:
        size = base.size()
        small = Gop(_read_frames(readers[:1], start), 1, start, gop.duration, *size, gop.frame_rate)
        gop = replace(gop, small=small)
    if not layers[1:]:
        return gop.prefix(1)
    frames = read(readers[1:], start)
    carried = {unit.data for frame in frames[:1] for unit in frame.units}
    return replace(
        gop, frames=frames, parameter_sets=tuple(one for one in gop.parameter_sets if one not in carried)
    )


def _needs_no_sets(gop: Gop) -> bool:
    """Whoever can show it has the key GOP's parameter sets, and they would outweigh a still picture."""
    if gop.link is None or gop.link.is_key or gop.link.intra_refresh or len(gop.frames) > 1:
        return False
    return not any(nal.kind(unit.data) in nal.PARAMETER_SETS for frame in gop.frames for unit in frame.units)


def _is_single(gop: Gop) -> bool:
    """Its one picture lies in the base and at its start, and so needs no description."""
    if gop.link is None or len(gop.frames) != 1 or not _needs_no_sets(gop):
        return False
    frame = gop.frames[0]
    return frame.pts == frame.dts == gop.start and all(unit.layer == gop.link.base for unit in frame.units)


def _header(gop: Gop, is_single: bool) -> bytes:
    turn, sound = gop.orientation, gop.sound
    flags = (
        _TRANSPOSE * turn.transpose
        | _FLIP_HORIZONTAL * turn.flip_horizontal
        | _FLIP_VERTICAL * turn.flip_vertical
        | _SOUND * (sound is not None)
        | _OPUS * (sound is not None and sound.codec == OPUS)
        | _SINGLE * is_single
    )
    version = 3 if flags & (_OPUS | _SINGLE) else 2 if gop.link else 1
    if link := gop.link:
        flags |= _KEY * link.is_key | _RAISED * link.base | _SMALL * (gop.small is not None)
        flags |= _INTRA_REFRESH * link.intra_refresh | _CHECKSUMS * (gop.checksums is not None)
    elif version > 1:
        flags |= _UNLINKED
    # Sound that arrives without the base still has to open an output.
    sets = gop.all_parameter_sets if link and link.base and not gop.small else gop.parameter_sets
    parts = [_number(version), _number(flags), _number(gop.layer_count), _signed(gop.start)]
    parts += [_signed(gop.duration - CLOCK // gop.frame_rate) if is_single else _number(gop.duration)]
    parts += map(_number, (gop.width, gop.height, *gop.frame_rate.as_integer_ratio()))
    parts += [] if is_single else [_blobs(sets)]
    if sound is not None:
        parts += [_signed(sound.start - to_samples(gop.start) * (version == 3)), _blobs(sound.packets)]
    if flags & _CHECKSUMS:
        parts += map(_number, gop.checksums or ())
    if gop.small is not None:
        parts += [_number(gop.small.width), _number(gop.small.height)]
    return b"".join(parts)


def _read_header(base: "_Reader", version: int, flags: int) -> Gop:
    layer_count, start = base.number(MAX_LAYERS), base.signed(_MAX_TIME)
    duration = base.signed(MAX_SPAN) if flags & _SINGLE else base.number(MAX_SPAN)
    size, terms = base.size(), (base.number(_MAX_RATE_TERM), base.number(_MAX_RATE_TERM))
    if not all(terms):
        raise MalformedError("a GOP has no frame rate")
    rate, link, sound, checksums = Fraction(*terms), None, None, None
    if flags & _SINGLE and not 0 <= (duration := duration + CLOCK // rate) <= MAX_SPAN:
        raise MalformedError("a GOP's duration is out of range")
    if version > 1 and not flags & _UNLINKED:
        link = Link(bool(flags & _KEY), int(bool(flags & _RAISED)), bool(flags & _INTRA_REFRESH))
    sets = () if flags & _SINGLE else base.blobs(_MAX_PARAMETER_SETS)
    if flags & _SOUND:
        first = base.signed(_MAX_TIME) + to_samples(start) * (version == 3)
        sound = Sound(first, base.blobs(MAX_SOUND_PACKETS), OPUS if flags & _OPUS else AAC)
    if flags & _CHECKSUMS and link:
        checksums = base.number(_MAX_CHECKSUM), base.number(_MAX_CHECKSUM)
    turn = Orientation(bool(flags & _TRANSPOSE), bool(flags & _FLIP_HORIZONTAL), bool(flags & _FLIP_VERTICAL))
    return Gop((), layer_count, start, duration, *size, rate, sets, sound, turn, link, checksums=checksums)


def _read_single(readers: Sequence[tuple[int, "_Reader"]], start: int) -> tuple[Frame, ...]:
    (layer, reader), units = readers[0], list[bytes]()
    while not (units and reader.at_end) and len(units) < MAX_UNITS:
        units.append(reader.blob())
    return (Frame(start, start, in_layer(layer, units)),)


def _read_frames(readers: Sequence[tuple[int, "_Reader"]], start: int) -> tuple[Frame, ...]:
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


def _blob(data: bytes) -> bytes:
    return _number(len(data)) + data


def _blobs(blobs: Sequence[bytes]) -> bytes:
    return _number(len(blobs)) + b"".join(map(_blob, blobs))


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
        return tuple(self.blob() for _ in range(self.number(limit)))

    def blob(self) -> bytes:
        size = self.number(len(self._data))
        blob = self._data[self._offset : self._offset + size]
        if not size or len(blob) < size:
            raise MalformedError("a layer ends inside a frame, or holds an empty one")
        self._offset += size
        return blob
