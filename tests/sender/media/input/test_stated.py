"""What a container or a stream states about its pictures and tracks is followed, under `--copy` too."""

import struct

import av
import numpy as np
import pytest

from layercast_common.errors import LayercastError
from layercast_common.media.decoder import Decoder
from layercast_receiver.media.recorder import Recorder
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import VideoOptions
from layercast_sender.media.pictures import read_pictures
from tests.support.camera import copied
from tests.support.shared import shared_file
from tests.support.video import FAST, checksums, ffmpeg, needs_ffmpeg, pattern, probe

pytestmark = needs_ffmpeg
both_ways = pytest.mark.parametrize("copy", [False, True])


def recorded(source, **options):
    output = source.with_name("out.mp4")
    with Recorder(output) as recorder:
        for gop in open_video(source, VideoOptions(**options)):
            recorder.write(gop)
    return output


def lumas(gops):
    decoder = Decoder()
    return [picture.luma().astype(int) for gop in gops for picture in decoder.decode(gop)]


def add_box(path, kind, content):
    """To the sample entry of an MP4 whose index is at its end."""
    data, box = bytearray(path.read_bytes()), struct.pack(">I4s", 8 + len(content), kind) + content
    at = data.rindex(b"moov")
    for parent in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(parent, at)
        (size,) = struct.unpack_from(">I", data, at - 4)
        struct.pack_into(">I", data, at - 4, size + len(box))
    data[at - 4 + size : at - 4 + size] = box
    path.write_bytes(data)
    return path


@both_ways
@pytest.mark.parametrize(("container", "left"), [("mp4", 10), ("mkv", 0)])
def test_what_a_container_crops_stays_hidden(container, left, copy, tmp_path):
    source = pattern(tmp_path / "in.mp4", 3, "96x60")
    whole = next(read_pictures(source)).luma().astype(int)
    add_box(source, b"clap", struct.pack(">8i", 48, 1, 32, 1, left - 24, 1, 6, 1))
    if container == "mkv":
        with av.open(source) as reader, av.open(tmp_path / "in.mkv", "w") as writer:
            stream = writer.add_stream_from_template(reader.streams.video[0])
            for packet in (packet for packet in reader.demux() if packet.size):
                packet.stream = stream
                writer.mux(packet)
    shown = lumas(open_video(source.with_suffix(f".{container}"), VideoOptions(copy=copy)))[0]
    assert shown.shape == (32, 48)
    assert abs(shown - whole[20:52, left : left + 48]).mean() < 3


@both_ways
def test_the_shape_and_colours_of_a_container_are_kept(copy, tmp_path):
    tags = "-c copy -aspect 16:9 -colorspace bt709 -color_primaries bt709 -color_trc bt709"
    ffmpeg("-i", pattern(tmp_path / "plain.mp4", 2), tags, tmp_path / "in.mkv")
    stream = probe(recorded(tmp_path / "in.mkv", copy=copy))
    assert (stream["display_aspect_ratio"], stream["color_space"]) == ("16:9", "bt709")


@pytest.mark.parametrize(("size", "matrix"), [("1280x16", "bt709"), ("96x64", "smpte170m")])
def test_an_unstated_matrix_goes_by_the_size_of_the_source(size, matrix, tmp_path):
    assert probe(recorded(pattern(tmp_path / "in.mp4", 1, size), size=(64, 16)))["color_space"] == matrix


@both_ways
def test_dolby_vision_without_a_plain_base_is_refused(copy, tmp_path):
    profile_5 = struct.pack(">BBHB19x", 1, 0, 5 << 9 | 1 << 3 | 0b101, 0)
    with pytest.raises(LayercastError, match=r"Dolby Vision.*profile 5"):
        open_video(add_box(pattern(tmp_path / "in.mp4", 2), b"dvcC", profile_5), VideoOptions(copy=copy))


def test_a_matrix_that_cannot_be_converted_is_refused(tmp_path):
    with pytest.raises(LayercastError, match="YCgCo"):
        list(open_video(pattern(tmp_path / "in.mp4", 2, options=f"{FAST} -colorspace ycgco")))


@pytest.mark.parametrize("size", [None, (64, 32)])
def test_an_odd_size_is_not_resampled(size, tmp_path):
    lines = "color=s=66x34:d=0.04,format=gray,crop=65:33,geq='255*not(mod(X,4))'"
    ffmpeg(f"-f lavfi -i {lines} -c:v png", tmp_path / "in.mov")
    (gop,) = open_video(tmp_path / "in.mov", VideoOptions(size=size))
    assert (gop.width, gop.height) == (size or (66, 34))
    row = lumas([gop])[0][16]
    assert row[:64:4].min() - row[1:64:4].max() > 200


@pytest.mark.parametrize("read", [copied, lambda path: open_video(path, VideoOptions(copy=True))])
def test_copying_hides_what_an_edit_list_hides(read, tmp_path):
    whole = pattern(tmp_path / "whole.mp4", 60, options="-c:v libx264 -g 20 -sc_threshold 0 -b_strategy 0")
    ffmpeg("-ss 0.2 -i", whole, "-c copy -metadata:s:v rotate=180", cut := tmp_path / "cut.mp4")
    data = bytearray(cut.read_bytes())
    struct.pack_into(">I", data, data.index(b"elst") + 12, 1680)  # It ends between two P pictures.
    cut.write_bytes(data)
    wanted, gops = [picture.luma() for picture in read_pictures(cut)], list(read(cut))
    errors = [abs(got - one).mean() for got, one in zip(lumas(gops), wanted, strict=True)]
    assert (len(wanted), max(errors) < 2, errors[15:35]) == (42, True, [0] * 20)
    assert sorted(frame.pts / 90_000 for gop in gops for frame in gop.frames) == pytest.approx(
        np.arange(42) / 25
    )
    with Recorder(tmp_path / "out.mp4") as recorder:
        for gop in gops:
            recorder.write(gop)
    assert len(checksums(tmp_path / "out.mp4")) == 42


def test_several_edits_are_copied_as_they_are_shown():
    source = shared_file("videos/iibbibb_editlist_videoonly.mp4")
    shown = zip(lumas(open_video(source, VideoOptions(copy=True))), read_pictures(source), strict=True)
    assert max(abs(got - wanted.luma()).mean() for got, wanted in shown) < 2


@both_ways
def test_a_stream_that_turns_stays_upright(copy, tmp_path):
    sky = "-f lavfi -i color=s=64x32:d=0.2,drawbox={}:c=white:t=fill"
    flat, upright = (ffmpeg(sky.format(box), FAST, "-f h264 -") for box in ("h=ih/2", "w=iw/2"))
    # A display orientation message: 270 degrees anticlockwise, until further notice.
    turned = b"\0\0\1\6\x2f\3\x18\0\x09\x80"
    (tmp_path / "in.264").write_bytes(flat + upright.replace(b"\0\0\1\x65", turned + b"\0\0\1\x65"))
    shown = lumas(open_video(tmp_path / "in.264", VideoOptions(copy=copy)))
    assert [(one[4, one.shape[1] // 2] > 128, one[-4, one.shape[1] // 2] > 128) for one in shown] == [
        (1, 0)
    ] * 10


@pytest.mark.parametrize(
    ("marks", "track", "is_loud"),
    [("", None, False), ("", 2, True), ("", "FRA", True), ("-disposition:a:0 visual_impaired", None, True)],
)
def test_the_main_sound_track_is_taken_unless_another_is_named(marks, track, is_loud, tmp_path):
    inputs = "-f lavfi -i color=s=32x32 -f lavfi -i anullsrc -f lavfi -i sine -map 0 -map 1 -map 2 -t 0.5"
    tags = "-b:a:0 128k -b:a:1 192k -metadata:s:a:0 language=eng -metadata:s:a:1 language=fra"
    ffmpeg(inputs, tags, marks, tmp_path / "in.ts")
    samples = ffmpeg("-i", recorded(tmp_path / "in.ts", sound_track=track), "-f s16le -")
    assert (np.frombuffer(samples, np.int16).max() > 1000) == is_loud
    with pytest.raises(LayercastError, match=r"no --sound-track 3; it has 1 \(eng\), 2 \(fra\)"):
        open_video(tmp_path / "in.ts", VideoOptions(sound_track=3))
