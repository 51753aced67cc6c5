"""The field, the coefficients that the wire format fixes, and the matrix kernels."""

import json
import platform
import random
import sys
from functools import reduce
from hashlib import sha256
from operator import xor

import pytest

from layercast_common.coding.coefficients import vector_of
from layercast_common.coding.gf256 import INVERSE, TIMES
from layercast_common.coding.gf256.isal import load
from layercast_common.coding.gf256.matrix import kernels
from layercast_common.coding.packet import Packet
from tests.support.shared import FIXTURES

PINNED = json.loads((FIXTURES / "coefficients-v1.json").read_text())
SHAPES = [(1, 1, 1), (3, 5, 15), (7, 2, 33), (4, 20, 1400), (50, 9, 65), (100, 3, 1399)]
needs_isal = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64") or "-v8" in platform.release(),
    reason="no pyeclib wheel",
)


def long_multiplication(left, right):
    product = reduce(xor, (left << bit for bit in range(8) if right >> bit & 1), 0)
    for bit in range(14, 7, -1):
        if product >> bit:
            product ^= 0x11D << bit - 8
    return product


def test_products_and_inverses_follow_the_polynomial():
    assert all(TIMES[a][b] == long_multiplication(a, b) for a in range(256) for b in range(256))
    assert all(TIMES[a][INVERSE[a]] == 1 for a in range(1, 256))


@pytest.mark.parametrize("slot", PINNED)
def test_dense_coefficients_never_change(slot):
    row = vector_of(Packet.dense(range(4096)), int(slot)).to_bytes(4096, "little")
    assert 0 not in row
    found = {"from_0": row[:8].hex(), "from_124": row[124:132].hex(), "sha256": sha256(row).hexdigest()}
    assert found == PINNED[slot]


@pytest.mark.parametrize("slot", [3, 300])
@pytest.mark.parametrize("index", [0, 127, 128, 254, 255, 256, 511, 4095])
def test_a_coefficient_does_not_depend_on_the_other_members(slot, index):
    among_all = vector_of(Packet.dense(range(4096)), slot) & 255 << 8 * index
    assert vector_of(Packet.dense([index]), slot) == among_all


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize(("results", "count", "width"), SHAPES)
def test_combine_is_a_matrix_product(results, count, width):
    chance = random.Random(width)
    factors, rows = bytes(count) + chance.randbytes(results * count), chance.randbytes((count + 1) * width)
    expected = bytes(
        reduce(xor, (TIMES[factors[start + row]][rows[row * width + column]] for row in range(count)))
        for start in range(0, len(factors), count)
        for column in range(width)
    )
    assert kernels().combine(factors, count, bytearray(rows), width) == expected


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize(("count", "width"), [(count, width) for count, _, width in SHAPES])
def test_add_multiples_updates_every_row(count, width):
    chance = random.Random(width)
    factors, row, before = chance.randbytes(count), chance.randbytes(width), chance.randbytes(count * width)
    rows = bytearray(before)
    kernels().add_multiples(rows, factors, row)
    assert rows == bytes(old ^ TIMES[factors[at // width]][row[at % width]] for at, old in enumerate(before))


@needs_isal
def test_the_native_kernels_load_and_check_their_bounds():
    native = load()
    with pytest.raises(ValueError, match="more factors"):
        native.combine(b"\1\1", 2, bytearray(64), 64)
    with pytest.raises(ValueError, match="one factor"):
        native.add_multiples(bytearray(64), b"\1\1", bytes(64))


def test_a_broken_library_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "pyeclib").mkdir()
    (tmp_path / "pyeclib/__init__.py").touch()
    (tmp_path / "pyeclib.libs").mkdir()
    (tmp_path / "pyeclib.libs/libisal.so.2").write_text("not a library")
    monkeypatch.syspath_prepend(tmp_path)
    assert load() is None
