"""An ordinary x264 stream for the peers, with the slowest preset that Layercast takes, and its look-ahead."""

from fractions import Fraction
from typing import NamedTuple

import av

from benchmarks.contenders.plan import Batch, Settings
from benchmarks.harness.playback import FPS, GOP_PICTURES
from benchmarks.picture.sources import Source
from layercast_common.media import nal

LOOK_AHEAD, PRESET = 7, "faster"
DEFAULTS: Settings = {
    "kbits": 500,
    "vbv": 0.5,  # seconds of that rate in the rate-control buffer
    "crf": 0,  # if given, this quality is held wherever the buffer allows; 0 is constant bitrate
    # The rest are x264's own.
    "bframes": 3,
    "b-adapt": 1,
    "b-pyramid": 2,
    "keyint": 1 << 30,
    "scenecut": 0,
    "psy": 0,
    "aq-mode": 0,
    "qcomp": 0.6,
}


class Packet(NamedTuple):
    fed: int
    """The picture that had just gone into the encoder when this came out."""
    picture: int
    data: bytes


def encode(source: Source, settings: Settings) -> list[Packet]:
    """`settings` replace those of `DEFAULTS`."""
    pictures, params = source.pictures(), {**DEFAULTS, **settings}
    kbits, vbv, crf = params.pop("kbits"), params.pop("vbv"), params.pop("crf")
    params |= {"crf": crf} if crf else {"bitrate": kbits}
    params |= {
        "vbv-maxrate": kbits,
        "vbv-bufsize": round(kbits * vbv),
        "rc-lookahead": LOOK_AHEAD,
        "force-cfr": 1,
        "cpu-independent": 1,
    }
    codec = av.CodecContext.create("libx264", "w")
    codec.height, codec.width = source.lumas().shape[1:]
    codec.pix_fmt, codec.time_base, codec.framerate = "yuv420p", Fraction(1, FPS), Fraction(FPS)
    # One thread adds no delay, and gives the same stream every time.
    codec.thread_count = 1
    codec.options = {
        "preset": PRESET,
        "x264-params": ":".join(f"{name}={params[name]:.10g}" for name in params),
    }
    coded = []
    for fed, picture in enumerate(pictures):
        frame = av.VideoFrame.from_ndarray(picture, "yuv420p")
        frame.pts = fed
        coded += [(fed, packet) for packet in codec.encode(frame)]
    coded += enumerate(codec.encode(None), len(pictures))
    return [Packet(fed, packet.pts or 0, _without_sei(bytes(packet))) for fed, packet in coded]


def batches(packets: list[Packet], size: int) -> list[Batch]:
    """Of at least `size` pictures, and never parting a P picture from the B pictures that it precedes.

    The start is when an encoder with the full look-ahead has finished one of Layercast's GOPs.
    """
    groups: list[list[Packet]] = [[]]
    newest = -1
    for packet in packets:
        if packet.picture > newest and len(groups[-1]) >= size:
            groups.append([])
        newest = max(newest, packet.picture)
        groups[-1].append(packet)
    start = GOP_PICTURES - 1 + LOOK_AHEAD
    return [
        Batch((group[-1].fed - start) / FPS, [(packet.picture, packet.data) for packet in group])
        for group in groups
    ]


def _without_sei(data: bytes) -> bytes:
    return nal.join([unit for unit in nal.split(data) if nal.kind(unit) != nal.SEI])
