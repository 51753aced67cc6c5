"""Nothing on the way in holds a live picture back."""

import os
import sys

import pytest

from layercast_common.gop import EncoderTarget
from layercast_common.net.loop import clock
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import EncoderControl, VideoOptions
from layercast_sender.media.pictures import read_originals, read_pictures
from tests.support.video import FAST, ffmpeg, needs_ffmpeg, pattern

Y4M, PICTURE = b"YUV4MPEG2 W64 H48 F30:1 Ip C420\n", bytes(64 * 48 * 3 // 2)


def prompt(**options):
    control = EncoderControl(may_chain=True, target=EncoderTarget(1e6, chained=True))
    return VideoOptions(delay=0.1, latency=0.1, control=control, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
@pytest.mark.parametrize(
    ("header", "picture", "options"),
    [
        (Y4M, b"FRAME\n" + PICTURE, {}),
        (Y4M, b"FRAME\n" + PICTURE, {"fps": 30}),
        (b"", PICTURE, {"input_format": "rawvideo", "size": (64, 48), "fps": 30}),
    ],
    ids=["y4m", "resampled", "raw"],
)
def test_a_raw_picture_is_encoded_before_the_next_is_written(header, picture, options, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "pipe", "r+b", 0) as pipe, open_video(tmp_path / "pipe", prompt(**options)) as video:
        video.input.is_live, gops = True, iter(video)
        pipe.write(header)
        for number in range(5):
            written = clock()
            pipe.write(picture)
            assert [frame.pts for frame in next(gops).frames] == [3000 * number]
            assert written <= video.captured <= clock()


@needs_ffmpeg
@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_a_copied_picture_leaves_before_the_next_is_written(tmp_path):
    data = ffmpeg(f"-f lavfi -i testsrc2=s=64x48:d=1 {FAST} -live 1 -f matroska -")
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "pipe", "r+b", 0) as pipe, open_video(tmp_path / "pipe", prompt(copy=True)) as video:
        video.input.is_live, gops = True, iter(video)
        pipe.write(data)
        assert [len(next(gops).frames) for _ in range(25)] == [1] * 25


@needs_ffmpeg
def test_the_encoder_does_not_run_ahead_while_a_files_sound_is_yet_to_come(tmp_path):
    source = pattern(tmp_path / "chunks.mp4", 50, options=f"{FAST} -frag_duration 500000", sound=True)
    encoded, sent = [], 0
    with open_video(source, prompt(on_original=encoded.append)) as video:
        ahead = [len(encoded) - (sent := sent + len(gop.frames)) for gop in video]
    assert (sent, max(ahead[:40])) == (50, 0)


@needs_ffmpeg
@pytest.mark.parametrize(("name", "known"), [("indexed.mp4", 0), ("plain.ts", 5.2)])
def test_a_file_with_gaps_and_bursts_is_sent_at_an_even_rate(name, known, tmp_path):
    chosen = "-vf select=between(t\\,5\\,6)+not(mod(n\\,60)) -fps_mode passthrough"
    source = pattern(tmp_path / name, 421, "32x32", 60, f"{chosen} {FAST}")
    options = VideoOptions(latency=0.5, control=EncoderControl(may_chain=False))
    gops = list(open_video(source, options))
    times = sorted(frame.pts for gop in gops for frame in gop.frames)
    own, originals = (
        [one.pts for one in read] for read in (read_pictures(source), read_originals(source, options))
    )
    assert set(own) < set(originals)
    assert times == [time - own[0] for time in originals]
    assert max(gop.seconds for gop in gops) < 0.5
    assert {gop.frame_rate for gop in gops if gop.start >= known * 90_000} == {60}
