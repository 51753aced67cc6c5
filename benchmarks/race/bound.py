"""What no protocol can beat on average: a receiver decodes no more bytes than it hears."""

from benchmarks.contenders.plan import LATENCY
from benchmarks.harness.playback import GOP_PICTURES
from benchmarks.race.clip import Clip

_PAYLOAD_SHARE = 1472 / 1514


def most_exact(clip: Clip, mbits: float, loss: float) -> float:
    """In percent, if every byte heard went to the pictures that cost least, whatever their deadlines.

    A GOP's upper layers cost less for each picture than its base, so these are the smallest whole GOPs.
    """
    heard = mbits * 1e6 / 8 * _PAYLOAD_SHARE * (1 - loss) * (clip.seconds + LATENCY)
    gops = 0.0
    for size in sorted(gop.video_bytes for gop in clip.gops):
        gops += min(1, max(0, heard / size))
        heard -= size
    return 100 * gops * GOP_PICTURES / clip.pictures
