"""Solves Cauchy repairs of a whole GOP in closed form, with no elimination.

Source packet `i` is the point `i` of GF(256), and the repair of slot `s` is the point `128 + s`.
Together they form a Reed-Solomon code, so Lagrange's formula gives a lost packet from those heard:

    source[x] = sum over the heard points z of heard[z] * w(z) / (w(x) * (x + z))

Here w(z) is the product of z plus each lost point, over that of z plus each repair's point, leaving
out any factor of 0. Products are sums of logarithms, and a whole vector of them is one integer.
The points are indexed 2i and 2s + 1, which keeps the vectors of a small GOP short.
"""

from functools import cache, lru_cache

from layercast_common.coding.coefficients import CAUCHY_SIZE
from layercast_common.coding.gf256 import LOGARITHMS, POWERS

_SOURCES = bytes(range(0, 256, 2))
_LOGARITHMS = bytes(LOGARITHMS[index // 2 + index % 2 * CAUCHY_SIZE] for index in range(256))
_EXPONENTIALS = POWERS + b"\1"  # A logarithm of 255 is one of 0.
_LOW_BYTES = int.from_bytes(b"\0\xff" * 256)
_integer = int.from_bytes


def recipes(slots: dict[int, int], count: int) -> bytes:
    """For each lost packet, a factor for each packet heard. `slots` names the repair heard in its place."""
    points, sums = bytearray(_SOURCES[:count]), 0
    span = 2 << max(count - 1, *slots.values()).bit_length()
    terms = _terms(span)
    for lost, slot in slots.items():
        points[lost] = point = 2 * slot + 1
        sums += terms[2 * lost] + terms[point]
    sums = (sums & _LOW_BYTES) + (sums >> 8 & _LOW_BYTES)
    weights = (sums + (sums >> 8 & _LOW_BYTES)).to_bytes(2 * span)[1::2].ljust(256)
    over_sum, minus = _tables()
    rows = b"".join([points.translate(over_sum[lost]).translate(minus[weights[2 * lost]]) for lost in slots])
    above, below = _integer(points.translate(weights) * len(slots)), _integer(rows)
    ones = _ones(len(rows))
    # Each byte's carry goes back into that byte, which makes its sum one modulo 255.
    carries = ((above & below) + ((above ^ below) >> 1 & ones * 127)) >> 7 & ones
    return (above + below - carries * 255).to_bytes(len(rows)).translate(_EXPONENTIALS)


@cache
def _terms(span: int) -> list[int]:
    """What each point adds to log w(z), in two bytes for each z below `span`."""
    terms = []
    for point in range(span):
        lanes = bytearray(2 * span)
        lanes[1::2] = _log_of_sum(point, inverse=point % 2 == 1)[:span]
        terms.append(_integer(lanes))
    return terms


@cache
def _tables() -> tuple[list[bytes], list[bytes]]:
    """For `translate`: log(1 / (x + z)) for each source packet x, and each subtraction modulo 255."""
    cycle = bytes(range(255)) * 3
    over_sum = [_log_of_sum(point, inverse=True) for point in _SOURCES]
    return over_sum, [cycle[255 - n :][:256] for n in range(256)]


def _log_of_sum(point: int, *, inverse: bool) -> bytes:
    sums = _integer(bytes(range(256))) ^ _ones(256) * point
    logarithms = sums.to_bytes(256).translate(_LOGARITHMS)
    return logarithms.translate(bytes(range(255, -1, -1))) if inverse else logarithms


@lru_cache(maxsize=256)
def _ones(size: int) -> int:
    return _integer(b"\1" * size)
