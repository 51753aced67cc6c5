"""Recordings, the playout timeline, and outputs that cannot keep up."""

import contextlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from layercast_common.errors import LayercastError, MalformedError
from layercast_common.media.decoder import Decoder
from layercast_common.media.model import Orientation
from layercast_common.media.payload import pack
from layercast_receiver.events import GopReleased, SessionStarted
from layercast_receiver.io.outputs import Output
from layercast_receiver.io.playout import Playout
from layercast_receiver.io.sinks import Sink
from layercast_receiver.media.formats import new_format
from layercast_receiver.media.plain import PlainWriter
from layercast_receiver.media.recorder import Recorder
from layercast_sender.media.pictures import read_pictures
from tests.support.video import assert_plays, frame_count, needs_ffmpeg, probe

NAMES = ["out.mp4", "out.mkv", "out.ts", "out.264"]


def shown(gops):
    return [(picture.pts, picture.digest()) for gop in gops for picture in Decoder().decode(gop)]


def released(gop, layers=4):
    return GopReleased(0, pack(gop).layers[:layers], 4, 0)


@needs_ffmpeg
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("prefixes", [(1, 4, 0, 2, 3, 1), (0, 0, 2, 1, 4, 4)])
def test_a_recording_holds_just_the_pictures_that_arrived(name, prefixes, gops, tmp_path):
    arrived = [gop.prefix(count) for gop, count in zip(gops, prefixes, strict=True) if count]
    with Recorder(tmp_path / name) as recorder:
        for gop in arrived:
            recorder.write(gop)
    assert_plays(tmp_path / name)
    sent, read = shown(arrived), list(read_pictures(tmp_path / name))
    assert [picture.digest() for picture in read] == [digest for _, digest in sent]
    if name != "out.264":
        lead = 90_000 if name == "out.ts" else 0
        assert [picture.pts - lead for picture in read] == pytest.approx([pts for pts, _ in sent], abs=45)
    assert frame_count(tmp_path / name) == len(sent)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "held_back"), [("out.mp4", 0), ("out.ts", 0), ("out.264", 0), ("out.mkv", 8)]
)
def test_a_recording_plays_without_being_closed(name, held_back, gops, tmp_path):
    with Recorder(tmp_path / name) as recorder:
        for gop in gops:
            recorder.write(gop)
        assert frame_count(tmp_path / name) >= 48 - held_back
        assert probe(tmp_path / name)["r_frame_rate"] == "30/1"


@needs_ffmpeg
@pytest.mark.parametrize(("name", "sets"), [*((name, ()) for name in NAMES[:3]), ("out.mkv", (b"\x67\x01",))])
def test_a_first_gop_that_does_not_fit_harms_no_later_one(name, sets, gops, tmp_path):
    first = gops[0].frames[0]
    broken = replace(gops[0], frames=(replace(first, units=first.units[-1:]),), parameter_sets=sets)
    with Recorder(tmp_path / name) as recorder:
        with contextlib.suppress(MalformedError):
            recorder.write(broken)
        recorder.write(gops[1])
    assert frame_count(tmp_path / name) == 8


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no such pipes")
def test_a_named_pipe_gets_a_live_stream(gops, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(pipe.read_bytes)
        with Recorder(pipe) as recorder:
            recorder.write(gops[0])
    assert read.result() == new_format("ts", live=True).add(gops[0])


def test_an_older_file_stays_until_pictures_come(gops, tmp_path):
    (tmp_path / "out.mp4").write_bytes(b"precious")
    Recorder(tmp_path / "out.mp4", overwrite=True).close()
    assert (tmp_path / "out.mp4").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("name", "cause"), [("", "is a directory"), ("no/out.mp4", "no directory"), ("x.avi", "end it in")]
)
def test_an_impossible_output_is_refused_at_once(name, cause, tmp_path):
    with pytest.raises(LayercastError, match=cause):
        Recorder(tmp_path / name)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize("turn", list(product([False, True], repeat=3)))
def test_every_orientation_is_recorded(turn, name, gops, tmp_path):
    gop = replace(gops[0], orientation=Orientation(*turn))
    with Recorder(tmp_path / name) as recorder:
        recorder.write(gop)
    assert np.array_equal(next(read_pictures(tmp_path / name)).luma(), Decoder().decode(gop)[0].luma())


def test_arrays_become_a_plain_video(tmp_path):
    with PlainWriter(tmp_path / "plain.mp4") as writer:
        for time, colour in ((0, (200, 30, 30)), (0.5, (30, 30, 200))):
            writer.write(np.full((33, 47, 3), colour, np.uint8), time)
    first, second = read_pictures(tmp_path / "plain.mp4")
    assert (first.time, second.time) == (0, 0.5)
    assert second.rgb()[9, 9].tolist() == pytest.approx([30, 30, 200], abs=5)


@pytest.mark.parametrize("announced", [True, False])
def test_timestamps_keep_rising_when_the_sender_restarts(announced, gops):
    playout = Playout(pytest.fail)
    restart = [SessionStarted(2)] * announced
    events = [
        SessionStarted(1),
        released(gops[3]),
        released(gops[4], 1),
        *restart,
        released(gops[0]),
        released(gops[2]),
    ]
    played = [gop for event in events if (gop := playout.take(event))]
    assert [gop.start // gops[0].duration for gop in played] == [3, 4, 5, 7]
    assert playout.mean_layers_pct == 81.25


def test_joining_the_same_sender_again_keeps_its_timestamps(gops):
    playout = Playout(pytest.fail)
    events = [SessionStarted(1), released(gops[0]), SessionStarted(1), released(gops[3])]
    assert [gop for event in events if (gop := playout.take(event))] == [gops[0], gops[3]]


def test_layers_that_are_not_video_are_counted_and_said_once(gops):
    notices = []
    playout = Playout(notices.append)
    assert [playout.take(GopReleased(number, (b"junk",), 4, 1)) for number in range(3)] == [None] * 3
    assert (playout.unplayable, len(notices)) == (3, 1)
    assert playout.take(released(gops[0])) == gops[0]


class StuckPlayer(Sink):
    def __init__(self):
        self.entered, self.reads, self.got = threading.Event(), threading.Event(), []

    def write(self, gop):
        self.entered.set()
        self.reads.wait()
        self.got.append(gop.start)

    def close(self):
        pass


def test_a_player_that_stops_reading_loses_whole_gops_and_comes_back_to_the_present(gops):
    player, notices = StuckPlayer(), []
    output = Output("the player", player, 4, notices.append)
    for number in range(100):
        output.put(replace(gops[0], start=number))
        player.entered.wait()
    player.reads.set()
    output.close(60)
    assert player.got == [0, 96, 97, 98, 99]
    assert (output.dropped, [notice.kind for notice in notices]) == (95, ["slow-output"])


def test_a_player_that_never_reads_again_does_not_hold_up_the_exit(gops):
    player, notices = StuckPlayer(), []
    output = Output("the player", player, 4, notices.append)
    output.put(gops[0])
    output.close(0.01)
    player.reads.set()
    assert [notice.kind for notice in notices] == ["stuck-output"]
