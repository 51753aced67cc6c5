"""Arithmetic in GF(256) with the polynomial 0x11d. Addition is XOR.

Start with `matrix`, which works on whole payloads through `isal` or else `portable`.
"""

POLYNOMIAL = 0x11D


def _powers_of_two() -> bytes:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIAL if doubled > 255 else doubled)
    return bytes(powers)


POWERS = _powers_of_two()
LOGARITHMS = bytes(POWERS.index(value) if value else 255 for value in range(256))
"""Of 0, which has none, it gives 255."""

TIMES = (
    bytes(256),
    *(LOGARITHMS.translate(POWERS[shift:] + POWERS[:shift] + b"\0") for shift in LOGARITHMS[1:]),
)
"""`TIMES[a][b]` is a product, so `vector.translate(TIMES[a])` scales a whole vector."""

INVERSE = bytes([0, *(products.index(1) for products in TIMES[1:])])


def add(one: bytes, other: bytes) -> bytes:
    """The shorter counts as padded with zeros."""
    total = int.from_bytes(one, "little") ^ int.from_bytes(other, "little")
    return total.to_bytes(max(len(one), len(other)), "little")
