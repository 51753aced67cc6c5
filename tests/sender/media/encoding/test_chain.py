"""The encoder under a sender's control."""

from fractions import Fraction

import av
import numpy as np
import pytest

from layercast_common.errors import LayercastError
from layercast_common.gop import EncoderTarget
from layercast_common.media.decoder import Decoder
from layercast_common.media.model import CLOCK, TIME_BASE
from layercast_common.media.payload import pack
from layercast_sender.media.encoding.conforming import Shape
from layercast_sender.media.encoding.encoder import LayerEncoder
from layercast_sender.media.encoding.rate import PictureRate
from layercast_sender.media.options import EncoderControl, VideoOptions

WIDTH, HEIGHT = 128, 96
CHAINED = EncoderTarget(200e3, chained=True)


def texture(seed):
    coarse = np.random.default_rng(seed).integers(16, 236, (HEIGHT * 3 // 8, WIDTH // 4), np.uint8)
    return coarse.repeat(4, 0).repeat(4, 1)


def moving(count):
    noise = np.random.default_rng(0)
    return [
        np.roll(texture(1), step, 1) + noise.integers(0, 8, (HEIGHT * 3 // 2, WIDTH), np.uint8)
        for step in range(count)
    ]


def encode(pictures, fps=30, targets=None, haste_after=None, **options):
    """`targets` are by the number of GOPs after which each holds."""
    control, targets = EncoderControl(True, CHAINED), targets or {}
    options = VideoOptions(control=control, latency=options.get("delay", 0.5), **options)
    control.target = targets.get(0, CHAINED)
    shape = Shape(WIDTH, HEIGHT, Fraction(1), 2, 2, 2)
    encoder, gops = LayerEncoder(shape, Fraction(fps), options, live=False, with_sound=False), []
    for number, picture in enumerate([*pictures, None]):
        frame = None if picture is None else av.VideoFrame.from_ndarray(picture, format="yuv420p")
        if frame:
            frame.pts, frame.time_base = number * CLOCK // fps, TIME_BASE
        for gop in encoder.encode(frame):
            gops.append(gop)
            control.target = targets.get(len(gops), control.target)
            control.haste += len(gops) == haste_after
    return gops


def decode(gops):
    decoder = Decoder()
    return {picture.pts: picture.luma().tobytes() for gop in gops for picture in decoder.decode(gop)}


@pytest.mark.parametrize("fps", [1, 5, 12, 30, 60, 120])
def test_a_gop_is_bounded_in_time_and_only_the_first_is_a_key(fps):
    gops = encode(moving(70), fps)
    assert all(len(gop.frames) == 1 or gop.seconds < 0.34 + gop.is_key / fps + 1e-3 for gop in gops)
    assert [gop.is_key for gop in gops] == [True] + [False] * (len(gops) - 1)
    assert len(decode(gops)) == 70


def test_at_a_fixed_bitrate_any_prefix_of_each_gop_decodes_exactly():
    gops = encode(moving(49), bitrate=200e3)
    whole, thinned = decode(gops), decode(gop.prefix(1 + number % 3) for number, gop in enumerate(gops))
    assert [len(gops[2].prefix(layers).frames) for layers in (1, 2, 3)] == [2, 4, 8]
    assert 24 < len(thinned) < 32
    assert thinned.items() <= whole.items()


def test_the_next_gop_is_a_key_when_one_is_asked_for():
    gops = encode(moving(50), targets={2: EncoderTarget(200e3, chained=True, keys=1)})
    assert [number for number, gop in enumerate(gops) if gop.is_key] == [0, 2]
    assert decode(gops[2:]).items() <= decode(gops).items()
    assert len(decode(gops)) == 50


def test_the_bitrate_changes_within_a_second_and_without_a_key():
    gops = encode(moving(130), targets={7: EncoderTarget(100e3, chained=True)})
    before, after = (
        8 * sum(gop.video_bytes for gop in part) / (32 / 30) for part in (gops[3:7], gops[11:15])
    )
    assert (before, after) == pytest.approx((200e3, 100e3), rel=0.2)
    assert sum(gop.is_key for gop in gops) == 1


def test_each_gop_tells_the_sender_which_target_its_buffer_was_sized_for():
    targets = {1: EncoderTarget(400e3, chained=True), 3: EncoderTarget(600e3, chained=True, keys=1)}
    gops = encode(moving(42), targets=targets)
    assert [pack(gop).buffered_for for gop in gops] == [200e3] * 3 + [600e3] * 2


@pytest.mark.parametrize("cut", [57, 60, 64])
def test_a_new_slide_is_a_gop_of_its_own_that_is_ready_early(cut):
    gops = encode([texture(1)] * cut + [texture(2)] * 20)
    (slide,) = (gop for gop in gops if gop.start == cut * CLOCK // 30)
    assert (len(slide.frames), slide.early) == (1, pytest.approx(7 / 30))
    assert len(decode(gops)) == cut + 20


@pytest.mark.parametrize(("bitrate", "is_key"), [(200e3, False), (25e3, True), (240e3, True)])
def test_a_new_slide_fits_the_bitrate_of_the_moment(bitrate, is_key):
    gops = encode([texture(1)] * 60 + [texture(2)] * 20, targets={2: EncoderTarget(bitrate, chained=True)})
    (slide,) = (gop for gop in gops if gop.start == 2 * CLOCK)
    assert (slide.is_key, slide.early) == (is_key, pytest.approx(7 / 30))
    assert 8 * slide.video_bytes < bitrate * (0.5 + slide.early)


def test_slides_that_begin_to_move_get_the_smaller_buffer_from_one_key():
    assert sum(gop.is_key for gop in encode([texture(1)] * 20 + moving(120))) == 2


def test_the_small_picture_keeps_to_its_bytes_and_stands_alone():
    gops = encode(moving(33), targets={1: EncoderTarget(200e3, chained=True, small_bytes=900)})
    assert gops[0].small is None
    for gop in gops[1:]:
        assert gop.small.video_bytes <= 900
        assert gop.small.width <= WIDTH / 2
        assert len(decode([gop.small])) == len(gop.frames)


def test_a_gop_of_four_waits_for_only_one_later_picture():
    gops = encode(moving(33), gop=4, bitrate=200e3)
    assert [len(gops[2].prefix(layers).frames) for layers in (1, 3)] == [2, 4]
    assert len(decode(gops)) == 33


def test_the_same_pictures_give_the_same_stream_every_time():
    first, *others = (encode(moving(25)) for _ in range(6))
    assert others == [first] * 5


@pytest.mark.parametrize(("preset", "keys"), [(None, 2), ("fast", 1)])
def test_haste_changes_the_preset_at_a_key_unless_one_was_given(preset, keys):
    gops = encode(moving(50), haste_after=2, preset=preset)
    assert sum(gop.is_key for gop in gops) == keys
    assert len(decode(gops)) == 50
    assert (gops[2] == encode(moving(50), preset=preset)[2]) == bool(preset)


def with_room(bits, **more):
    return EncoderTarget(200e3, chained=True, room=bits, **more)


def psnr(luma, picture):
    error = np.frombuffer(luma, np.uint8).astype(float) - picture[:HEIGHT].ravel()
    return 10 * np.log10(255**2 / np.mean(error**2))


@pytest.mark.parametrize("fps", [1, 30, 60])
def test_at_a_short_delay_each_picture_is_a_gop_within_its_room(fps):
    gops = encode(moving(20), fps, {0: with_room(6000)}, delay=0.1)
    assert [(len(gop.frames), gop.layer_count) for gop in gops] == [(1, 1)] * 20
    assert max(8 * gop.video_bytes for gop in gops[2:]) <= 6000
    assert len(decode(gops)) == 20


def test_a_new_slide_takes_the_room_that_steady_pictures_leave():
    steady, room = 200e3 / 30, 30_000
    camera = encode(moving(30), targets={0: with_room(room)}, delay=0.1)
    slides = encode([texture(1)] * 60 + [texture(2)] * 2, targets={0: with_room(room)}, delay=0.1)
    assert max(8 * gop.video_bytes for gop in camera[15:]) < 1.5 * steady
    assert 2 * steady < 8 * slides[60].video_bytes <= room


@pytest.mark.parametrize("small_bytes", [0, 100])
def test_a_still_key_picture_takes_its_time(small_bytes):
    room = 14_000
    targets = {0: with_room(room), 10: with_room(room, keys=1, small_bytes=small_bytes)}
    key = encode([texture(1)] * 12, targets=targets, delay=0.1)[10]
    assert key.is_key
    assert 8 * key.without_small().video_bytes > room


def test_pictures_that_were_short_of_room_do_not_pass_for_an_idle_source():
    rate = PictureRate(WIDTH * HEIGHT, Fraction(30), VideoOptions(delay=0.1), with_sound=False)
    short = with_room(3000, owed=8000)
    offered = rate.next_bitrate(short, 1, moves=True)
    for _ in range(30):
        rate.note_picture(round(0.85 * offered / 30 / 8), offered, short)
    assert rate.next_bitrate(short, 1, moves=True) == offered == 3000 * 30


def test_without_room_the_last_picture_stays_and_none_is_starved():
    pictures = moving(20)
    gops = encode(pictures, targets={0: with_room(8000), 8: with_room(0), 12: with_room(8000)}, delay=0.1)
    shown = list(decode(gops).values())
    assert all(psnr(luma, pictures[7]) > psnr(shown[7], pictures[7]) - 1 for luma in shown[8:13])
    assert all(psnr(shown[at], pictures[at]) > psnr(shown[7], pictures[7]) - 8 for at in range(13, 20))


def test_a_key_picture_is_never_flat_grey():
    pictures = moving(17)
    shown = decode(encode(pictures, targets={0: EncoderTarget(10e3, chained=True, room=0, owed=1e6)}))
    assert np.frombuffer(shown[0], np.uint8).std() > pictures[0][:HEIGHT].std() / 2


def test_some_single_pictures_have_a_small_one_that_stands_alone():
    gops = encode(moving(20), targets={0: with_room(8000, small_bytes=150)}, delay=0.1)
    assert [number for number, gop in enumerate(gops) if gop.small] == [0, 4, 8, 12, 16]
    assert all(gop.small.video_bytes <= 660 and len(decode([gop.small])) == 1 for gop in gops[::4])
    assert len(decode(gops)) == 20


@pytest.mark.parametrize(("delay", "pictures"), [(0.05, 1), (0.9, 1), (1.0, 8), (5.0, 8)])
def test_the_gop_follows_from_the_delay(delay, pictures):
    assert VideoOptions(delay=delay).gop_size(Fraction(30), chained=True) == pictures


def test_a_gop_that_the_delay_has_no_time_for_is_refused_with_a_delay_that_works():
    with pytest.raises(LayercastError, match=r"use --delay 0\.5s"):
        VideoOptions(delay=0.1, gop=8).gop_size(Fraction(30), chained=True)
    assert VideoOptions(delay=0.5, gop=8).gop_size(Fraction(30), chained=True) == 8
