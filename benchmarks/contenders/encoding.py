"""An ordinary x264 stream for the peers. It is made beforehand, and a live source is charged the time."""

import pickle
import time
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import av

from benchmarks.contenders.plan import Batch, Settings
from benchmarks.harness.cache import cached
from benchmarks.harness.playback import FPS, GOP_PICTURES
from benchmarks.harness.sources import Source
from layercast_common.media import nal

DEFAULTS: Settings = {
    "video": 0.5,  # the bitrate, as a share of the link
    "vbv": 0.5,  # seconds of that rate in the rate-control buffer
    "crf": 0,  # if given, this quality is held wherever the buffer allows; 0 is constant bitrate
    "threads": 1,  # each takes a slice of the picture, which adds no delay
    # The rest are x264's own. Its visual tuning is off, which raises PSNR.
    "preset": "faster",
    "rc-lookahead": 7,
    "mbtree": 1,
    "bframes": 3,
    "b-adapt": 1,
    "b-pyramid": 2,
    "keyint": 1 << 30,
    "intra-refresh": 0,
    "scenecut": 0,
    "psy": 0,
    "aq-mode": 0,
}
_OVER_PRESET = ("trellis", "subme", "deadzone-inter", "deadzone-intra", "partitions", "deblock")
"""As Layercast changes these, a peer may too."""
_FIRST_GOP = (GOP_PICTURES - 1 + DEFAULTS["rc-lookahead"]) / FPS
"""When an encoder with that look-ahead has finished one of Layercast's GOPs, which starts a file's clock."""


class Packet(NamedTuple):
    fed: float
    """When the picture came that had just gone into the encoder as this came out."""
    done: float
    """When it came out, with the time that each picture took to encode."""
    picture: int
    data: bytes


def encoded(source: Source, link: float, settings: Settings) -> list[Packet]:
    """Those of `settings` that are in `DEFAULTS` or `_OVER_PRESET` count."""
    params = {name: settings.get(name, default) for name, default in DEFAULTS.items()}
    params |= {name: settings[name] for name in _OVER_PRESET if name in settings}
    recipe = source.path.name, link, params, av.__version__
    path = cached("x264", recipe, lambda path: path.write_bytes(pickle.dumps(encode(source, link, params))))
    return list(pickle.loads(path.read_bytes()))


def encode(source: Source, link: float, settings: Settings) -> list[Packet]:
    codec, packets, done = _open(source, link, settings), [], 0.0
    frames = (av.VideoFrame.from_numpy_buffer(picture, "yuv420p") for picture in source.pictures())
    for number, frame in enumerate(chain(frames, [None])):
        if frame:
            frame.pts = number
        began, coded = _clock(codec.thread_count), codec.encode(frame)
        done = max(done, number / FPS) + _clock(codec.thread_count) - began
        for fed, packet in enumerate(coded, number):
            packets.append(Packet(fed / FPS, done, packet.pts or 0, _without_sei(bytes(packet))))
    return packets


def batches(packets: list[Packet], size: int, *, live: bool) -> list[Batch]:
    """Of at least `size` pictures. Above 1, a P picture stays with the B pictures that it precedes."""
    groups: list[list[Packet]] = [[]]
    newest = -1
    for packet in packets:
        if len(groups[-1]) >= size and (packet.picture > newest or size == 1):
            groups.append([])
        newest = max(newest, packet.picture)
        groups[-1].append(packet)
    return [
        Batch(group[-1].done if live else group[-1].fed - _FIRST_GOP, [packet[2:] for packet in group])
        for group in groups
    ]


def _open(source: Source, link: float, settings: Settings) -> "av.VideoCodecContext":
    params = {**DEFAULTS, **settings, "force-cfr": 1, "cpu-independent": 1}
    kbits, crf, preset = round(params.pop("video") * link / 1000), params.pop("crf"), params.pop("preset")
    params |= {"vbv-maxrate": kbits, "vbv-bufsize": round(kbits * params.pop("vbv"))}
    params |= {"crf": crf} if crf else {"bitrate": kbits}
    codec = av.CodecContext.create("libx264", "w")
    codec.height, codec.width = source.lumas().shape[1:]
    codec.pix_fmt, codec.time_base, codec.framerate = "yuv420p", Fraction(1, FPS), Fraction(FPS)
    codec.thread_type, codec.thread_count = "SLICE", params.pop("threads")
    codec.options = {
        "preset": preset,
        "x264-params": ":".join(f"{name}={params[name]}" for name in params),
    }
    return codec


def _clock(threads: int) -> float:
    """Processor time, so that a busy machine does not count. That of the slices is spent side by side."""
    return time.thread_time() + (time.process_time() - time.thread_time()) / threads


def _without_sei(data: bytes) -> bytes:
    return nal.join([unit for unit in nal.split(data) if nal.kind(unit) != nal.SEI])
