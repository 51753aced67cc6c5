"""What a page is sent, read back as one file."""

import io
import itertools
import json
from dataclasses import replace

import av
import pytest

from layercast.dashboard.video import PageVideo
from tests.support.chains import chain
from tests.support.video import needs_ffmpeg

pytestmark = needs_ffmpeg


def test_sound_that_is_short_in_each_loop_never_keeps_the_pictures_waiting():
    whole = [gop.prefix(4) for gop in chain(3)]
    short = [*whole[:-4], *(replace(gop, sound=replace(gop.sound, packets=())) for gop in whole[-4:])]
    video, file = PageVideo(0), b""
    for gop in (gop.shifted(turn * whole[-1].end) for turn in range(2) for gop in short):
        message = video.message(gop)
        header_end = 4 + int.from_bytes(message[:4])
        header, file = json.loads(message[4:header_end]), file + message[header_end:]
        with av.open(io.BytesIO(file)) as container:
            starts = [packet.pts for packet in container.demux(audio=0) if packet.size]
        # The page plays a second behind the start of the newest GOP, and until the next one comes.
        assert starts[-1] / 48_000 > header["at"] + header["duration"] - 0.7
    assert starts[-1] / 48_000 == pytest.approx(header["at"] + header["duration"], abs=0.04)
    assert {later - start for start, later in itertools.pairwise(starts)} == {1024}
