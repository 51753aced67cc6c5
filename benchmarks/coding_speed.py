"""GF(256) coding beside zfec: 1400-byte symbols, a fifth of them lost and repaired.

    python -m benchmarks.coding_speed [--portable]

Layercast works as it does live, one packet a call, with the encoder or decoder built anew for each GOP.
zfec gets each GOP in one call, and its coders are built beforehand.
"""

import argparse
import random
import time
from collections.abc import Callable, Sequence

import zfec  # type: ignore[import-untyped]

from layercast_common.coding.gf256 import isal
from layercast_common.coding.packet import Packet
from layercast_receiver.decoding.packets import PacketDecoder
from layercast_sender.transmit.coding import PacketEncoder

SIZE = 1400
LOSS_PATTERNS = 10


class Gop:
    def __init__(self, count: int, chance: random.Random) -> None:
        self.count, self.data = count, chance.randbytes(count * SIZE)
        self.repair, self.repair_slots = Packet.dense(range(count)), list(range(count, count * 6 // 5))
        self.blocks = [self.data[start : start + SIZE] for start in range(0, len(self.data), SIZE)]
        self.zfec_encoder = zfec.Encoder(count, count * 6 // 5)
        self.zfec_decoder = zfec.Decoder(count, count * 6 // 5)
        kept = sorted(chance.sample(range(count), count - len(self.repair_slots)))
        self.heard = [(Packet.source(index), index, self.blocks[index]) for index in kept]
        self.heard += [(self.repair, *each) for each in zip(self.repair_slots, self.encode(), strict=True)]
        self.zfec_heard = (
            [self.blocks[index] for index in kept] + self.zfec_encode(),
            kept + self.repair_slots,
        )

    def encode(self) -> list[bytes]:
        encoder = PacketEncoder(self.data, SIZE)
        return [encoder.payload(self.repair, slot) for slot in self.repair_slots]

    def decode(self) -> bytes:
        decoder = PacketDecoder(self.count, SIZE)
        for packet, slot, payload in self.heard:
            decoder.add(packet, slot, payload)
        return decoder.prefix(self.count)

    def zfec_encode(self) -> list[bytes]:
        repair: list[bytes] = self.zfec_encoder.encode(self.blocks, self.repair_slots)
        return repair

    def zfec_decode(self) -> bytes:
        blocks, numbers = self.zfec_heard
        return b"".join(self.zfec_decoder.decode(list(blocks), list(numbers)))


def best_seconds(jobs: Sequence[Callable[[Gop], object]], gops: list[Gop], rounds: int) -> list[float]:
    """Each job's time for a GOP. They take turns, so that all meet the same machine."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            start = time.perf_counter()
            for gop in gops:
                job(gop)
            best[place] = min(best[place], (time.perf_counter() - start) / len(gops))
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--portable", action="store_true", help="as on a machine without ISA-L")
    if parser.parse_args().portable:
        isal.load = lambda: None
    print("packets  job     Layercast MB/s  zfec MB/s  ratio")
    for count in (20, 200):
        chance = random.Random(count)
        gops = [Gop(count, chance) for _ in range(LOSS_PATTERNS)]
        if not all(gop.decode() == gop.zfec_decode() == gop.data for gop in gops):
            raise SystemExit("a decoder returned the wrong bytes")
        for jobs in ((Gop.encode, Gop.zfec_encode), (Gop.decode, Gop.zfec_decode)):
            ours, theirs = (count * SIZE / 1e6 / took for took in best_seconds(jobs, gops, 4000 // count))
            print(f"{count:7}  {jobs[0].__name__}  {ours:14.0f}  {theirs:9.0f}  {ours / theirs:5.1f}")


if __name__ == "__main__":
    main()
