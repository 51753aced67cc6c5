"""Whatever FFmpeg reads comes out whole, upright and in sane colours."""

import gc
import struct
from itertools import islice

import numpy as np
import pytest

from layercast.layered_file import encode_file
from layercast_common.errors import LayercastError
from layercast_common.media.decoder import Decoder
from layercast_receiver.media.recorder import Recorder
from layercast_sender.media import sample_clip
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import VideoOptions
from layercast_sender.media.pictures import read_pictures
from tests.support.shared import shared_file
from tests.support.video import (
    FAST,
    checksums,
    ffmpeg,
    first_picture,
    frame_count,
    needs_ffmpeg,
    pattern,
    probe,
)

pytestmark = needs_ffmpeg

KINDS = {
    "hevc-10-bit.mkv": "-c:v libx265 -preset ultrafast -x265-params log-level=none -pix_fmt yuv420p10le",
    "vp9.webm": "-c:v libvpx-vp9 -deadline realtime",
    "444.mov": f"{FAST} -pix_fmt yuv444p",
    "full-range.avi": "-c:v mjpeg -q:v 2 -pix_fmt yuvj422p",
    "b-frames.avi": "-c:v libx264 -bf 3",
    "rgb.mov": "-c:v png",
    "palette.gif": "",
    "grey.mkv": "-c:v ffv1 -pix_fmt gray",
    "flash.flv": "-q:v 2",
    "raw.264": "-c:v libx264",
    "odd-tags.mp4": f"{FAST} -bsf:v h264_metadata=matrix_coefficients=3:transfer_characteristics=9",
    "raw.y4m": "",
    "late-start.ts": f"{FAST} -output_ts_offset 90000",
    "clock-wraps.ts": f"{FAST} -output_ts_offset 95442",
    "odd.mkv": "-vf scale=97:63,setsar=1 -c:v ffv1 -pix_fmt yuv444p",
    "a b:c 視頻 %d.mp4": FAST,
}


@pytest.fixture
def encoded(tmp_path):
    def encode(source, **options):
        encode_file(source, tmp_path / "out: 視頻.mp4", VideoOptions(**options), overwrite=True)
        return tmp_path / "out: 視頻.mp4"

    return encode


def times(path):
    return [round(picture.time, 3) for picture in read_pictures(path)]


@pytest.mark.parametrize("name", KINDS)
def test_every_frame_and_colour_is_kept(name, tmp_path, encoded):
    source = pattern(tmp_path / name, 11, options=KINDS[name])
    output = encoded(source)
    assert times(output) == pytest.approx(np.arange(11) / 25, abs=0.002)
    assert abs(first_picture(output) - first_picture(source)).mean() < 6


@pytest.mark.parametrize(
    "matrix", [(0, 1, -1, 0), (-1, 0, 0, -1), (0, -1, 1, 0), (-1, 0, 0, 1), (0, 1, 1, 0)]
)
def test_turned_and_mirrored_pictures_come_out_upright(matrix, tmp_path, encoded):
    source = pattern(tmp_path / "turned.mp4", 2)
    data = bytearray(source.read_bytes())
    a, b, c, d = (entry << 16 for entry in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    source.write_bytes(data)
    upright = first_picture(source)

    output = encoded(source)
    assert next(read_pictures(output)).size == ((64, 96) if b else (96, 64))
    assert "side_data_list" not in probe(output)
    assert abs(first_picture(output) - upright).mean() < 6

    (gop,) = open_video(source, VideoOptions(copy=True))
    with Recorder(tmp_path / "copy.mp4") as recorder:
        recorder.write(gop)
    assert abs(first_picture(tmp_path / "copy.mp4") - upright).mean() < 1
    picture = Decoder().decode(gop)[0]
    assert abs(picture.rgb() - first_picture(source, picture.size)).mean() < 8
    assert picture.rgb((20, 10)).shape == (10, 20, 3)


@pytest.mark.parametrize(
    ("transfer", "white", "grey"), [("smpte2084", 0.58, 0.38), ("arib-std-b67", 0.75, 0.38)]
)
def test_hdr_white_and_grey_leave_room_for_highlights(transfer, white, grey, tmp_path, encoded):
    """The signal levels are BT.2408's for diffuse white and an 18% grey card."""
    levels = f"geq=lum='64+876*if(lt(X,32),{white},{grey})':cb=512:cr=512"
    tags = f"-color_trc {transfer} -color_primaries bt2020 -colorspace bt2020nc"
    ffmpeg(
        f"-f lavfi -i color=s=64x64:d=0.08,format=yuv420p10le,{levels} -c:v ffv1", tags, tmp_path / "hdr.mkv"
    )
    output = encoded(tmp_path / "hdr.mkv")
    picture, stream = first_picture(output), probe(output)
    assert (stream["color_transfer"], stream["pix_fmt"]) == ("bt709", "yuv420p")
    assert picture[8, 2] == pytest.approx([194] * 3, abs=8)
    assert picture[8, 13] == pytest.approx([103] * 3, abs=8)


def test_interlaced_pictures_lose_their_combs(tmp_path, encoded):
    weave = (
        "-vf scroll=h=0.1,tinterlace=interleave_top,setfield=tff -flags +ilme+ildct -c:v mpeg2video -q:v 2"
    )
    source = pattern(tmp_path / "fields.ts", 12, rate=50, options=weave)

    def combs(path):
        return abs(np.diff(list(read_pictures(path))[2].luma().astype(int), axis=0)).mean()

    output = encoded(source)
    assert frame_count(output) == 6
    assert combs(output) < combs(source) / 3


def test_a_variable_frame_rate_keeps_its_times(tmp_path, encoded):
    source = pattern(tmp_path / "vfr.mkv", 60, options=f"-vf select=lt(mod(n\\,20)\\,7) -vsync vfr {FAST}")
    assert times(encoded(source)) == times(source)


def test_an_edit_list_hides_what_it_cuts(tmp_path, encoded):
    ffmpeg("-ss 0.2 -i", pattern(tmp_path / "whole.mp4", 20), "-c copy", tmp_path / "cut.mp4")
    assert times(encoded(tmp_path / "cut.mp4")) == pytest.approx(np.arange(15) / 25)


@pytest.mark.parametrize("size", [None, (64, 64)])
def test_wide_pixels_keep_the_shape(size, tmp_path, encoded):
    source = pattern(tmp_path / "wide.mp4", 2, options=f"-vf setdar=16/9 {FAST}")
    assert probe(encoded(source, size=size))["display_aspect_ratio"] == "16:9"


def test_fps_states_a_raw_streams_rate_and_resamples_other_input(tmp_path, encoded):
    assert times(encoded(pattern(tmp_path / "raw.264", 20), fps=10)) == pytest.approx(np.arange(20) / 10)
    assert times(encoded(pattern(tmp_path / "timed.mp4", 20), fps=10)) == pytest.approx(np.arange(8) / 10)


def test_joined_streams_of_two_sizes_run_on(tmp_path, encoded):
    parts = [pattern(tmp_path / f"{size}.ts", 10, size).read_bytes() for size in ("96x64", "64x64")]
    (tmp_path / "joined.ts").write_bytes(b"".join(parts))
    output = encoded(tmp_path / "joined.ts")
    assert times(output) == pytest.approx(np.arange(20) / 25)
    assert {picture.size for picture in read_pictures(output)} == {(96, 64)}


@pytest.mark.parametrize("name", ["cut.mp4", "cut.mkv", "cut.ts"])
def test_a_file_that_is_cut_or_damaged_gives_what_it_can(name, tmp_path):
    source = pattern(tmp_path / name, 75, options=f"{FAST} -g 10 -movflags faststart")
    data = source.read_bytes()
    half = len(data) // 2
    for damaged in (data[: half + 7], data[:half] + b"\xff" * 3000 + data[half + 3000 :]):
        source.write_bytes(damaged)
        for copy in (False, True):
            notices = []
            read = list(open_video(source, VideoOptions(copy=copy), notices.append))
            assert 25 < sum(len(Decoder().decode(gop)) for gop in read) <= 75
            assert [notice.kind for notice in notices] == ["damaged-input"]


def test_a_layered_file_is_read_as_it_is_even_after_a_remux(tmp_path, encoded):
    layered = encoded(pattern(tmp_path / "plain.mp4", 20))
    ffmpeg("-i", layered, "-c copy", tmp_path / "remuxed.ts")
    ffmpeg("-i", layered, FAST, tmp_path / "transcoded.mp4")
    with open_video(tmp_path / "remuxed.ts") as video, Recorder(tmp_path / "again.mp4") as recorder:
        for gop in video:
            recorder.write(gop)
    assert checksums(tmp_path / "again.mp4") == checksums(layered)
    assert open_video(tmp_path / "transcoded.mp4").encodes
    assert open_video(layered, VideoOptions(bitrate=100e3)).encodes
    assert not open_video(layered, VideoOptions(rate=1e6, fps=25)).encodes


def test_a_loop_goes_on_counting(tmp_path):
    shown = []
    with open_video(pattern(tmp_path / "short.mp4", 10), VideoOptions(loop=True)) as video:
        for gop in video:
            shown += sorted(frame.pts / 90_000 for frame in gop.frames)
            if len(shown) >= 30:
                break
    assert shown == pytest.approx(np.arange(30) / 25)


@pytest.mark.parametrize(
    ("name", "frames", "size"),
    [
        ("dolbyVision-hdr.MOV", 4, (720, 1280)),
        ("Cisco_Men_whisper_640x320_CABAC_Bframe_9.264", 9, (640, 320)),
        ("bear-vp9-odd-dimensions.webm", 30, (162, 122)),
        ("iibbibb_editlist_videoonly.mp4", 12, (704, 576)),
        ("sample_av1.mp4", 30, (1080, 720)),
    ],
)
def test_files_from_the_field(name, frames, size):
    notices = []
    read = list(open_video(shared_file(f"videos/{name}"), VideoOptions(preset="ultrafast"), notices.append))
    assert (sum(len(gop.frames) for gop in read), (read[0].width, read[0].height), notices) == (
        frames,
        size,
        [],
    )


def test_a_picture_above_the_limit_is_refused(tmp_path):
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W16000 H9000 F25:1 C420\nFRAME\n" + bytes(100))
    with pytest.raises(LayercastError, match="outside the limit"):
        open_video(tmp_path / "huge.y4m")


def test_a_password_stays_out_of_messages():
    with pytest.raises(LayercastError) as refusal:
        list(open_video("nosuch://user:secret@127.0.0.1:9/key-secret"))
    assert "secret" not in str(refusal.value)
    assert "| layercast send -" in str(refusal.value)


@pytest.mark.parametrize("fill", [b"\0" * 4000, b"\x55"])
def test_damage_in_a_layered_file_is_noticed(fill, tmp_path):
    data = bytearray(sample_clip().read_bytes())
    data[300_000 : 300_000 + len(fill)] = fill
    (tmp_path / "damaged.mp4").write_bytes(data)
    notices = []
    read = list(open_video(tmp_path / "damaged.mp4", on_notice=notices.append))
    assert 232 <= sum(len(Decoder().decode(gop)) for gop in read) <= 240
    assert [notice.kind for notice in notices] == ["damaged-input"]


@pytest.mark.parametrize("options", [{"copy": True}, {}])
def test_a_loop_keeps_no_codec_of_an_earlier_pass(options, tmp_path):
    def codecs():
        return sum(
            type(thing).__name__ in ("Graph", "Decoder", "Converter", "Demuxer") for thing in gc.get_objects()
        )

    gops = iter(open_video(pattern(tmp_path / "short.mp4", 4), VideoOptions(loop=True, **options)))
    gc.collect()
    gc.disable()
    try:
        counts = [codecs() for _ in islice(gops, 6)]
    finally:
        gc.enable()
    assert counts[-1] <= counts[1]


def test_tags_that_are_not_utf8_are_no_obstacle(tmp_path):
    path = pattern(tmp_path / "old.avi", options=f"{FAST} -metadata title=cafe -metadata:s:v title=cafe")
    path.write_bytes(path.read_bytes().replace(b"cafe", "café".encode("latin-1")))
    assert sum(len(gop.frames) for gop in open_video(path)) == 20
