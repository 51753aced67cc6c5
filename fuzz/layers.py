"""Layer payloads: a GOP's description, its frames, and each format that a receiver writes them in."""

import contextlib
from dataclasses import replace
from itertools import islice

from fuzz.framing import join, split
from layercast_common.errors import MalformedError
from layercast_common.media import VideoOptions, open_video, pack, sample_clip, unpack
from layercast_common.media.model import Sound, Unit
from layercast_common.media.output.formats import new_format
from layercast_common.protocol.layout import assemble, cut

_FORMATS = ("mp4", "ts", "mkv", "h264")


def check(data):
    assembly = assemble(data, 1 + len(data) % 50)
    assert all(layer in data for layer in assembly.layers)
    try:
        gop = unpack(split(data))
    except MalformedError:
        return
    assert unpack(pack(gop).layers) == gop
    output = new_format(_FORMATS[len(data) % len(_FORMATS)])
    for each in (gop, gop.shifted(gop.duration)):
        with contextlib.suppress(MalformedError):
            output.add(each)
    output.finish()


def small_gops():
    """The sample clip's first GOPs, with their slices cut short."""
    with open_video(sample_clip(), VideoOptions()) as video:
        for gop in islice(video, 2):
            frames = (
                replace(frame, units=tuple(Unit(unit.layer, unit.data[:40]) for unit in frame.units))
                for frame in gop.frames
            )
            yield replace(gop, frames=tuple(frames))


def seeds():
    silent = list(small_gops())
    gops = [pack(gop) for gop in (*silent, replace(silent[0], sound=Sound(0, (b"\x21\x10\x04\x60",) * 3)))]
    prefixes = [join(gop.layers[:count]) for gop in gops for count in (1, 2, 3, 4)]
    return [*prefixes, cut(gops[0], padded=False).data]
