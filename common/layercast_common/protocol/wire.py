"""The wire format, inside the envelope. docs/protocol.md gives the layouts."""

import math
import struct

from layercast_common.bitset import first, unbroken_run
from layercast_common.coding.packet import Coding, Packet
from layercast_common.errors import MalformedError
from layercast_common.limits import MAX_GOP_PACKETS, MAX_GOPS_IN_FLIGHT, MAX_LATENCY, PAYLOAD_BYTES
from layercast_common.protocol import handshake
from layercast_common.protocol.messages import (
    CLOCK_TICK,
    Beacon,
    ChainState,
    Holding,
    Leave,
    LinkEstimate,
    Message,
    Report,
    Rider,
    Video,
)

_BEACON, _REPORT, _LEAVE = range(1, 4)
_VIDEO = 0x80
_VIDEO_LOCKSTEP, _VIDEO_RIDER, _VIDEO_LINKED = 0x10, 0x20, 0x40
_ONE, _PREFIX, _SET = range(3)
_CODINGS = tuple(Coding)

_VIDEO_HEADER = struct.Struct("!BIIHHHhHBH")
_RIDER_HEADER = struct.Struct("!HB")
_BEACON_HEADER = struct.Struct("!BIHIHBBHIHHIB")
_REPORT_HEADER = struct.Struct("!BIIIIHHBHHBB")
_LINK_LAYOUT = struct.Struct("!7e")
_HOLDING_HEADER = struct.Struct("!HHH")
_LEAVE_LAYOUT = struct.Struct("!BII")

_U16, _U32 = 0xFFFF, 0xFFFFFFFF
_NO_DELAY = _U16
_LONGEST_MILLISECONDS = 0x7FFF
_MEGA, _LARGEST_HALF = 1e6, 65504.0
_HAS_PIVOTS = 0x8000
_PARTIAL = _REQUEST = 0x80


def largest_video_header(packet_count: int) -> int:
    return _VIDEO_HEADER.size + _bitmap_bytes(packet_count)


def largest_paired_header(packet_count: int, next_count: int) -> int:
    """Of a video packet with a rider."""
    return largest_video_header(packet_count) + _RIDER_HEADER.size + _bitmap_bytes(next_count)


def encode(message: Message, room: int = _U16) -> bytes:
    """`room` bounds a report, which then claims less than the receiver holds."""
    match message:
        case Video():
            return _encode_video(message)
        case Report():
            return _encode_report(message, room)
        case Beacon():
            return _encode_beacon(message)
        case Leave():
            return _LEAVE_LAYOUT.pack(_LEAVE, message.session, message.receiver)
        case _:
            return handshake.encode(message)


def decode(data: bytes) -> Message:
    """Raises MalformedError, and nothing else, whatever the bytes."""
    try:
        if (kind := data[0]) & _VIDEO:
            return _decode_video(data)
        if kind == _REPORT:
            return _decode_report(data)
        if kind == _BEACON:
            return _decode_beacon(data)
        if kind == _LEAVE:
            return Leave(*_LEAVE_LAYOUT.unpack_from(data)[1:])
        return handshake.decode(data)
    except (struct.error, LookupError, ValueError) as error:
        raise MalformedError("unreadable message") from error


def _encode_video(video: Video) -> bytes:
    members = video.packet.members
    bitmap = b""
    if not members & (members - 1):
        form, index = _ONE, members.bit_length() - 1
    elif not members & (members + 1):
        form, index = _PREFIX, members.bit_length()
    else:
        form, index = _SET, unbroken_run(members)
        bitmap = (members >> index).to_bytes(_bitmap_bytes(video.packet_count - index), "little")
    kind = _VIDEO | video.lockstep * _VIDEO_LOCKSTEP | video.linked * _VIDEO_LINKED
    if rider := video.rider:
        size = _bitmap_bytes(rider.members.bit_length())
        kind |= _VIDEO_RIDER
        bitmap += _RIDER_HEADER.pack(rider.slot, size) + rider.members.to_bytes(size, "little")
    header = _VIDEO_HEADER.pack(
        kind | form << 2 | video.packet.coding,
        video.session,
        video.sequence & _U32,
        video.gop & _U16,
        video.slot,
        video.packet_count,
        int(math.copysign(min(_milliseconds(abs(video.time_left)), _LONGEST_MILLISECONDS), video.time_left)),
        _ticks(video.sent),
        video.poll & 0xFF,
        index,
    )
    return b"".join((header, bitmap, video.payload))


def _decode_video(data: bytes) -> Video:
    kind, session, sequence, gop, slot, count, time_left, sent, poll, index = _VIDEO_HEADER.unpack_from(data)
    form, start = kind >> 2 & 3, _VIDEO_HEADER.size
    if not index <= count <= MAX_GOP_PACKETS or form > _SET:
        raise MalformedError("impossible packet set")
    members = 1 << index if form == _ONE else first(index)
    if form == _SET:
        end = start + _bitmap_bytes(count - index)
        members |= int.from_bytes(data[start:end], "little") << index
        start = end
    rider = None
    if kind & _VIDEO_RIDER:
        rider_slot, size = _RIDER_HEADER.unpack_from(data, start)
        start += _RIDER_HEADER.size + size
        rider = Rider(rider_slot, int.from_bytes(data[start - size : start], "little"))
    if not members or members >> count or not 0 < len(data) - start <= PAYLOAD_BYTES:
        raise MalformedError("impossible video packet")
    packet = Packet(members, _CODINGS[kind & 3])
    lockstep, linked = bool(kind & _VIDEO_LOCKSTEP), bool(kind & _VIDEO_LINKED)
    place = session, sequence, gop, slot, count
    return Video(
        *place, time_left / 1000, poll, lockstep, packet, data[start:], rider, linked, sent * CLOCK_TICK
    )


def _encode_beacon(beacon: Beacon) -> bytes:
    header = _BEACON_HEADER.pack(
        _BEACON,
        beacon.session,
        beacon.tick & _U16,
        beacon.sequence & _U32,
        beacon.oldest_gop & _U16,
        beacon.poll & 0xFF,
        beacon.lockstep | beacon.ended << 1 | beacon.quiet << 2 | (beacon.limiting is not None) << 3,
        _milliseconds(beacon.heartbeat),
        beacon.origin,
        _ticks(beacon.sent),
        _milliseconds(beacon.delay),
        beacon.limiting or 0,
        len(beacon.panel),
    )
    return header + struct.pack(f"!{len(beacon.panel)}I", *beacon.panel)


def _decode_beacon(data: bytes) -> Beacon:
    fields = _BEACON_HEADER.unpack_from(data)
    _, session, tick, sequence, gop, poll, flags, heartbeat, origin, sent, delay, limiting, size = fields
    return Beacon(
        session,
        tick,
        sequence,
        gop,
        poll,
        lockstep=bool(flags & 1),
        ended=bool(flags & 2),
        heartbeat=heartbeat / 1000,
        panel=struct.unpack_from(f"!{size}I", data, _BEACON_HEADER.size),
        quiet=bool(flags & 4),
        origin=origin,
        sent=sent * CLOCK_TICK,
        delay=delay / 1000,
        limiting=limiting if flags & 8 else None,
    )


def _encode_report(report: Report, room: int) -> bytes:
    room -= _REPORT_HEADER.size + _LINK_LAYOUT.size
    parts: list[bytes] = []
    for holding in report.holdings:
        part = _encode_holding(holding)
        if len(part) > room:
            if parts:
                break
            fitting = first(unbroken_run(holding.held) + (room - _HOLDING_HEADER.size) // 2 * 8)
            part = _encode_holding(Holding(holding.gop, holding.held & fitting, holding.pivots & fitting))
        parts.append(part)
        room -= len(part)
    header = _REPORT_HEADER.pack(
        _REPORT,
        report.session,
        report.receiver,
        report.sequence & _U32,
        report.heard & _U32,
        _encode_delay(report.delay),
        report.next_gop & _U16,
        report.layers,
        report.pictures & _U16,
        _encode_delay(report.picture_delay),
        report.chain | _REQUEST * report.is_request,
        len(parts) | _PARTIAL * (report.partial or len(parts) < len(report.holdings)),
    )
    return header + _encode_link(report.link) + b"".join(parts)


def _encode_link(link: LinkEstimate) -> bytes:
    values = link._replace(delivered=link.delivered / _MEGA, capacity=link.capacity / _MEGA)
    return _LINK_LAYOUT.pack(*(math.inf if value > _LARGEST_HALF else value for value in values))


def _decode_link(data: bytes) -> LinkEstimate:
    link = LinkEstimate(*_LINK_LAYOUT.unpack_from(data, _REPORT_HEADER.size))
    is_possible = link.loss <= 1 <= link.burstiness and link.cutoff <= link.hold <= MAX_LATENCY
    if not (is_possible and all(value >= 0 for value in link) and link.burstiness + link.queue < math.inf):
        raise MalformedError("impossible link in a report")
    return link._replace(delivered=link.delivered * _MEGA, capacity=link.capacity * _MEGA)


def _encode_holding(holding: Holding) -> bytes:
    run = unbroken_run(holding.held)
    size = _bitmap_bytes(holding.pivots.bit_length() - run)
    masks = [holding.held] if holding.held == holding.pivots else [holding.held, holding.pivots]
    header = _HOLDING_HEADER.pack(holding.gop & _U16, run, size | _HAS_PIVOTS * (len(masks) - 1))
    return header + b"".join((mask >> run).to_bytes(size, "little") for mask in masks)


def _decode_report(data: bytes) -> Report:
    fields = _REPORT_HEADER.unpack_from(data)
    _, session, receiver, sequence, heard, delay, gop, layers, pictures, picture_delay, state, count = fields
    if count & ~_PARTIAL > MAX_GOPS_IN_FLIGHT:
        raise MalformedError("too many GOPs in a report")
    offset, holdings = _REPORT_HEADER.size + _LINK_LAYOUT.size, []
    for _ in range(count & ~_PARTIAL):
        holding, offset = _decode_holding(data, offset)
        holdings.append(holding)
    return Report(
        session,
        receiver,
        sequence,
        heard,
        _decode_delay(delay),
        gop,
        layers,
        pictures,
        tuple(holdings),
        partial=bool(count & _PARTIAL),
        chain=ChainState(state & ~_REQUEST),
        is_request=bool(state & _REQUEST),
        link=_decode_link(data),
        picture_delay=_decode_delay(picture_delay),
    )


def _decode_holding(data: bytes, offset: int) -> tuple[Holding, int]:
    gop, run, size = _HOLDING_HEADER.unpack_from(data, offset)
    has_pivots, size = size & _HAS_PIVOTS, size & ~_HAS_PIVOTS
    start = offset + _HOLDING_HEADER.size
    end = start + size * (2 if has_pivots else 1)
    if end > len(data) or run + 8 * (size - 1) > MAX_GOP_PACKETS or run > MAX_GOP_PACKETS:
        raise MalformedError("impossible set in a report")
    held = first(run) | int.from_bytes(data[start : start + size], "little") << run
    pivots = held | int.from_bytes(data[start + size : end], "little") << run
    return Holding(gop, held, pivots), end


def _bitmap_bytes(bits: int) -> int:
    return (bits + 7) // 8


def _encode_delay(seconds: float | None) -> int:
    return _NO_DELAY if seconds is None else min(_milliseconds(seconds), _NO_DELAY - 1)


def _decode_delay(milliseconds: int) -> float | None:
    return None if milliseconds == _NO_DELAY else milliseconds / 1000


def _ticks(seconds: float) -> int:
    return round(seconds / CLOCK_TICK) & _U16


def _milliseconds(seconds: float) -> int:
    return min(max(int(seconds * 1000 + 1e-6), 0), _U16)
