"""Portable matrix kernels: `bytes.translate` scales a row, and numpy adds the rows."""

import numpy as np

from layercast_common.coding.gf256 import TIMES


def combine(factors: bytes, count: int, rows: bytearray, width: int) -> bytearray:
    view = memoryview(rows)
    sources = [bytes(view[start : start + width]) for start in range(0, count * width, width)]
    output = bytearray()
    for start in range(0, len(factors), count):
        terms = zip(factors[start : start + count], sources, strict=True)
        scaled = b"".join([source.translate(TIMES[factor]) for factor, source in terms if factor])
        output += np.bitwise_xor.reduce(np.frombuffer(scaled, np.uint8).reshape(-1, width)).tobytes()
    return output


def add_multiples(rows: bytearray, factors: bytes, row: bytes) -> None:
    multiples = b"".join([row.translate(TIMES[factor]) for factor in factors])
    target = np.frombuffer(rows, np.uint8)
    target ^= np.frombuffer(multiples, np.uint8)
