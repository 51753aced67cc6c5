"""The encoder, the decoder and the subspace against a slow textbook elimination."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layercast.lab.simulator.subspace import Subspace
from layercast_common.bitset import first, mask_of, unbroken_run
from layercast_common.coding.coefficients import vector_of
from layercast_common.coding.gf256 import INVERSE, TIMES
from layercast_common.coding.packet import Coding, Packet
from layercast_common.limits import MAX_GOP_PACKETS
from layercast_receiver.decoding.packets import PacketDecoder
from layercast_sender.transmit.coding import PacketEncoder

pytestmark = pytest.mark.usefixtures("each_kernel")


class Textbook:
    """Echelon form alone. A packet is held when its unit vector lies in the span."""

    def __init__(self, count):
        self.count = count
        self.rows = {}

    def remainder(self, row):
        for pivot in sorted(self.rows, reverse=True):
            times = TIMES[TIMES[row[pivot]][INVERSE[self.rows[pivot][pivot]]]]
            row = bytes(mine ^ times[theirs] for mine, theirs in zip(row, self.rows[pivot], strict=True))
        return row

    def add(self, packet, slot):
        if packet.coding is Coding.XOR and (packet.members & ~self.held).bit_count() > 1:
            return False
        row = self.remainder(vector_of(packet, slot).to_bytes(self.count, "little"))
        if any(row):
            self.rows[len(row.rstrip(b"\0")) - 1] = row
        return any(row)

    @property
    def held(self):
        units = {index: (1 << 8 * index).to_bytes(self.count, "little") for index in self.rows}
        return mask_of(index for index, unit in units.items() if not any(self.remainder(unit)))


@st.composite
def gops(draw):
    count = draw(st.integers(1, 9))
    members = st.integers(1, first(count)) | st.integers(0, count - 1).map(lambda index: 1 << index)
    packets = st.builds(Packet, members, st.sampled_from(Coding))
    return count, draw(st.lists(st.tuples(packets, st.integers(0, 300)), min_size=count, max_size=3 * count))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(gops(), st.sampled_from([1, 15, 64, 101]))
def test_every_packet_is_decoded_as_soon_as_it_can_be(gop, size):
    check_against_textbook(*gop, size)


@pytest.mark.parametrize("count", [24, 40, 70])
def test_matrices_too_large_for_integers_agree_as_well(count):
    chance = random.Random(count)
    heard = []
    for slot in range(100, 100 + count * 3 // 2):
        members = chance.sample(range(count), chance.choice([1, 1, 2, 2, 3, count // 2]))
        heard.append((Packet(mask_of(members), chance.choice([*Coding, Coding.DENSE])), slot))
    check_against_textbook(count, heard, 70)


@pytest.mark.parametrize("seed", range(40))
def test_repairs_of_the_whole_gop_agree_whatever_comes_between(seed):
    chance = random.Random(seed)
    count = chance.randint(2, 14)
    heard = [(Packet.source(index), index) for index in chance.sample(range(count), chance.randrange(count))]
    for _ in range(count + 2):
        others = [Packet.source(chance.randrange(count)), Packet.dense(range(chance.randint(1, count)))]
        packet = chance.choice(others) if chance.random() < seed / 100 else Packet.dense(range(count))
        heard.append((packet, chance.randrange(100, 128 + seed % 2)))
    check_against_textbook(count, heard, 33)


@pytest.mark.parametrize("losses", [1, 64, 128])
def test_the_largest_cauchy_block_is_recovered(losses):
    chance, repair = random.Random(losses), Packet.dense(range(128))
    data = chance.randbytes(128 * 64)
    encoder, decoder = PacketEncoder(data, 64), PacketDecoder(128, 64)
    heard = [(Packet.source(index), index) for index in chance.sample(range(128), 128 - losses)]
    for packet, slot in heard + [(repair, slot) for slot in chance.sample(range(128), losses)]:
        assert decoder.add(packet, slot, encoder.payload(packet, slot))
    assert decoder.prefix(128) == data


def test_any_repairs_of_a_small_gop_replace_as_many_losses():
    chance, repair = random.Random(1), Packet.dense(range(20))
    for _ in range(2000):
        subspace, losses = Subspace(20), chance.randint(2, 8)
        for index in chance.sample(range(20), 20 - losses):
            subspace.add(Packet.source(index), index)
        for slot in chance.sample(range(20, 128), losses):
            subspace.add(repair, slot)
        assert subspace.held == first(20)


@pytest.mark.parametrize(("count", "size", "losses"), [(200, 1400, 60), (MAX_GOP_PACKETS, 16, 50)])
def test_large_gops_are_recovered(count, size, losses):
    chance = random.Random(count)
    data = chance.randbytes(count * size)
    encoder, decoder = PacketEncoder(data, size), PacketDecoder(count, size)
    packets = [Packet.source(index) for index in chance.sample(range(count), count - losses)]
    for slot, packet in enumerate(packets + [Packet.dense(range(count))] * (losses + 2)):
        decoder.add(packet, slot, encoder.payload(packet, slot))
    assert decoder.prefix(count) == data


def test_a_prefix_with_a_gap_is_never_handed_out():
    decoder = PacketDecoder(3, 1)
    decoder.add(Packet.xor([0, 1], keep=True), 0, b"x")
    with pytest.raises(ValueError, match="not all decoded"):
        decoder.prefix(1)


def check_against_textbook(count, heard, size):
    data = random.Random(count).randbytes(count * size)
    encoder, decoder = PacketEncoder(data, size), PacketDecoder(count, size)
    subspace, textbook = Subspace(count), Textbook(count)
    for packet, slot in heard:
        useful = textbook.add(packet, slot)
        assert subspace.add(packet, slot) is useful
        assert decoder.add(packet, slot, encoder.payload(packet, slot)) is useful
        assert subspace.held == decoder.held == textbook.held
        assert subspace.pivots == decoder.pivots == mask_of(textbook.rows)
        run = unbroken_run(decoder.held)
        assert decoder.prefix(run) == data[: run * size]
