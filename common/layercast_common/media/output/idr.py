"""Neighbouring IDR pictures must differ in `idr_pic_id` (ITU-T H.264, 7.4.3).

Their encoder saw to that for its own pictures. But lost GOPs, thinned GOPs and a change to the small picture
bring together pictures that were never neighbours.
"""

import contextlib
import re
from collections.abc import Sequence

from layercast_common.media import nal

_HEAD_BYTES = 1024
"""Room for every field that is read here, an SPS's scaling lists included."""
_PROFILES_WITH_CHROMA_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_LARGEST_ID = 65535


class IdrNumbering:
    """Give it every access unit of one output, in decode order."""

    def __init__(self) -> None:
        self._sets: dict[tuple[int, int], bytes] = {}
        self._previous: int | None = None

    def renumber(self, units: Sequence[bytes]) -> list[bytes]:
        previous, self._previous = self._previous, None
        with contextlib.suppress(
            ValueError, KeyError
        ):  # What cannot be read is left for the decoder to judge.
            return [self._take(unit, previous) for unit in units]
        return list(units)

    def _take(self, unit: bytes, previous: int | None) -> bytes:
        kind = nal.kind(unit)
        if (
            kind in (nal.SPS, nal.PPS)
            and (number := _Bits(unit, 32 if kind == nal.SPS else 8).number()) < 256
        ):
            self._sets[kind, number] = unit
        if kind != nal.IDR:
            return unit
        bits = self._at_idr_pic_id(unit)
        start, number = bits.position, bits.number()
        if number == previous:
            # CABAC's data begins on a whole byte, so the code's length may change only by eight bits.
            number = 15 if not number else 4095 if number >= _LARGEST_ID else (number + 1 ^ 1) - 1
            unit = bits.with_number(start, number)
        self._previous = number
        return unit

    def _at_idr_pic_id(self, unit: bytes) -> "_Bits":
        bits = _Bits(unit, 8)
        _first_macroblock, _slice_type, pps_id = bits.number(), bits.number(), bits.number()
        pps = _Bits(self._sets[nal.PPS, pps_id], 8)
        pps.number()
        skipped, has_fields = _slice_layout(self._sets[nal.SPS, pps.number()])
        bits.position += skipped
        if has_fields and bits.flag():
            bits.flag()
        return bits


def _slice_layout(sps: bytes) -> tuple[int, bool]:
    """The bits of a slice's `colour_plane_id` and `frame_num`, and whether it may be a field (7.3.2.1.1)."""
    bits, plane_bits = _Bits(sps, 32), 0
    bits.number()
    if sps[1] in _PROFILES_WITH_CHROMA_FORMAT:
        is_444 = bits.number() == 3
        plane_bits = 2 * (is_444 and bits.flag())
        bits.skip_numbers(2)
        bits.flag()
        for index in range((12 if is_444 else 8) * bits.flag()):
            if bits.flag():
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    frame_num_bits, order_type = bits.number() + 4, bits.number()
    if order_type == 0:
        bits.number()
    elif order_type == 1:
        bits.flag()
        bits.skip_numbers(2)
        bits.skip_numbers(bits.number())
    bits.number()
    bits.flag()
    bits.skip_numbers(2)
    return plane_bits + frame_num_bits, not bits.flag()


def _skip_scaling_list(bits: "_Bits", size: int) -> None:
    scale = 8
    for _ in range(size):
        half, is_positive = divmod(bits.number(), 2)
        if not (scale := (scale + (half + 1 if is_positive else -half)) % 256):
            return


class _Bits:
    """Reads the head of a NAL unit. Raises ValueError past its end."""

    def __init__(self, unit: bytes, position: int) -> None:
        self._data, self.position = unit.replace(b"\0\0\3", b"\0\0"), position
        head = self._data[:_HEAD_BYTES]
        self._bits = f"{int.from_bytes(head):0{8 * len(head)}b}"

    def flag(self) -> bool:
        self.position += 1
        return bool(int(self._bits[self.position - 1 : self.position]))

    def number(self) -> int:
        """Exp-Golomb."""
        one = self._bits.index("1", self.position)
        self.position = 2 * one + 1 - self.position
        if self.position > len(self._bits):
            raise ValueError("a number is cut short")
        return int(self._bits[one : self.position], 2) - 1

    def skip_numbers(self, count: int) -> None:
        for _ in range(count):
            self.number()

    def with_number(self, start: int, number: int) -> bytes:
        """The whole unit, with `number` in place of the one that was just read from `start`."""
        code = f"{number + 1:0{2 * (number + 1).bit_length() - 1}b}"
        head = self._bits[:start] + code + self._bits[self.position :]
        data = int(head, 2).to_bytes((len(head) + 7) // 8) + self._data[_HEAD_BYTES:]
        return re.sub(rb"\x00\x00(?=[\x00-\x03]|\Z)", b"\0\0\3", data)
