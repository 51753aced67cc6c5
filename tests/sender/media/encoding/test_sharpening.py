"""A new slide comes coarse, and the pictures after it make it sharp."""

from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from layercast_common.gop import EncoderTarget
from layercast_common.media.decoder import Decoder
from layercast_common.media.model import CLOCK, TIME_BASE
from layercast_sender.media.encoding import encoder
from layercast_sender.media.encoding.conforming import Shape
from layercast_sender.media.encoding.scenes import Scenes
from layercast_sender.media.options import EncoderControl, VideoOptions

WIDTH, HEIGHT, BEFORE = 512, 192, 20
BITRATE, ROOM = 240e3, 16_000
SEEDS = range(4)


def slide(seed, paper=235):
    rng, image = np.random.default_rng(seed), Image.new("L", (WIDTH, HEIGHT), paper)
    for top in range(4, HEIGHT - 20, 26):
        line = "".join(rng.choice([*"abcdefghiklmnoprstuw   "], 60))
        ImageDraw.Draw(image).text((8, top), line, 251 - paper, ImageFont.load_default(18))
    return np.vstack([np.asarray(image), np.full((HEIGHT // 2, WIDTH), 128, np.uint8)])


def frame(picture, number=0):
    made = av.VideoFrame.from_ndarray(picture, format="yuv420p")
    made.pts, made.time_base = number * CLOCK // 30, TIME_BASE
    return made


def after_a_blank(pictures, bitrate=BITRATE, room=ROOM):
    """The GOP of each of `pictures`, and its mean squared error."""
    control = EncoderControl(True, EncoderTarget(bitrate, chained=True, room=room))
    options = VideoOptions(control=control, latency=0.1, delay=0.1)
    shape = Shape(WIDTH, HEIGHT, Fraction(1), 2, 2, 2)
    coder = encoder.LayerEncoder(shape, Fraction(30), options, live=True, with_sound=False)
    pictures, decoder = [np.full_like(pictures[0], 128)] * BEFORE + pictures, Decoder()
    gops = [gop for number, each in enumerate(pictures) for gop in coder.encode(frame(each, number))]
    lumas = [shown.luma().astype(float) for gop in gops for shown in decoder.decode(gop)]
    errors = [np.mean((luma - each[:HEIGHT]) ** 2) for luma, each in zip(lumas, pictures, strict=True)]
    return gops[BEFORE:], errors[BEFORE:]


def test_passes_sharpen_a_slide_sooner_than_x264_alone(monkeypatch):
    def later_error():
        return sum(sum(after_a_blank([slide(seed)] * 25)[1][1:]) for seed in SEEDS)

    in_passes = later_error()
    monkeypatch.setattr(encoder, "_COARSE_SHARE", np.inf)
    assert in_passes < 0.8 * later_error()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_slide_grows_sharp_within_the_room_and_then_costs_nothing(seed):
    gops, errors = after_a_blank([slide(seed)] * 60)
    assert [(gop.is_cut, gop.is_still) for gop in gops[:3]] == [(True, False), (False, True), (False, True)]
    assert all(later < earlier for earlier, later in pairwise(errors[:8]))
    assert max(8 * gop.video_bytes for gop in gops[1:]) < 1.5 * ROOM
    assert errors[-1] < 3
    assert gops[-1].video_bytes < 40


def test_on_a_link_too_thin_for_a_stripe_a_picture_the_bits_are_saved_up():
    gops, errors = after_a_blank([slide(0)] * 61, bitrate=15e3, room=500)
    assert sum(8 * gop.video_bytes for gop in gops[1:]) < 1.5 * 2 * 15e3
    assert errors[-1] < 0.6 * errors[0]


def test_a_slide_that_follows_at_once_is_shown_and_sharpened_too():
    _, errors = after_a_blank([slide(0)] * 3 + [slide(1, paper=30)] * 40)
    assert errors[3] < 2 * errors[0]
    assert errors[-1] < 3


def test_a_cut_that_was_sharp_at_once_is_left_to_x264():
    gops, _ = after_a_blank([slide(0)] * 5, bitrate=8e6, room=600_000)
    assert gops[0].is_cut
    assert not any(gop.is_still for gop in gops)


def test_a_cut_is_found_in_the_midst_of_scrolling():
    scenes, page = Scenes(Fraction(30)), slide(0)
    scrolling = [scenes.judge(frame(np.roll(page, 5 * step, axis=0))).is_cut for step in range(12)]
    assert not any(scrolling[4:])
    assert scenes.judge(frame(slide(1, paper=130))).is_cut
