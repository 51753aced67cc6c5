"""What live sources do, in virtual time: real demuxers and codecs behind a scripted connection."""

import contextlib
from collections import deque
from itertools import pairwise

import av
import numpy as np
import pytest

from layercast_common.media.decoder import Decoder
from layercast_common.media.model import AAC, CLOCK, SAMPLE_RATE
from layercast_common.media.sound import timed
from layercast_sender.media.input import added_sound, following, reader
from layercast_sender.media.input.connecting import Absent, Closed, Ended
from layercast_sender.media.input.demuxing import Arrived, Demuxer
from layercast_sender.media.input.opening import Input
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import VideoOptions
from tests.support.video import BEEPS, FAST, FLASHES, ffmpeg, needs_ffmpeg

pytestmark = needs_ffmpeg

CAMERA, MICROPHONE = "udp://127.0.0.1:1", "udp://127.0.0.1:2"
ENCODING = f"{FAST} -g 25 -c:a mp2 -pes_payload_size 0"


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """8 s, with a flash and a beep in each."""
    folder = tmp_path_factory.mktemp("clips")
    inputs = f"-f lavfi -i {FLASHES} -f lavfi -i {BEEPS.format(rate=48000)}"
    outputs = {
        "both.ts": ENCODING,
        "mute.ts": f"{FAST} -an",
        "other.mkv": "-s 48x48 -vf fps=50 -c:v mpeg4 -c:a pcm_s16le -ar 8000 -output_ts_offset 500",
        "sound.nut": "-vn -c:a pcm_s16le -output_ts_offset 777",
        "sound.mp3": "-vn -ar 16000",
    }
    ffmpeg(inputs, *(word for name, how in outputs.items() for word in (f"-t 8 {how}", folder / name)))
    return folder


class Stage:
    """Stands in for the clock and for the connections."""

    def __init__(self, monkeypatch, clips, cleanup):
        self.now, self.scripts, self._clips, self._cleanup = 0.0, {}, clips, cleanup
        for module in (following, added_sound):
            monkeypatch.setattr(module, "clock", lambda: self.now)
            monkeypatch.setattr(module, "Connection", self._connect)

    def play(self, name, arrival=lambda time, kind: time, stamp=lambda time, kind: time, *, changed=False):
        """One pass. Both functions take a packet's time from the start; an arrival of None loses it."""
        path = self._clips / name
        source = Input(name, f"file:{path}", "file", is_sound=name.startswith("sound"))
        demuxer = Demuxer(source)
        self._cleanup.callback(demuxer.close)
        events, start = [], demuxer.container.start_time / 1e6
        for packet, _ in demuxer:
            kind, time = packet.stream.type, float(packet.pts * packet.time_base) - start
            if (at := arrival(time, kind)) is not None:
                at += float(packet.duration * packet.time_base) * (kind == "audio")
                shift = round((stamp(time, kind) - time) / packet.time_base)
                packet.pts, packet.dts = packet.pts + shift, packet.pts + shift
                events.append((at, Arrived(packet, at)))
        events.sort(key=lambda event: event[0])
        return [(events[0][0], demuxer), *events, (events[-1][0], Closed(changed))]

    def run(self, script, sound=None, source=CAMERA, **options):
        self.scripts = {source: [*script, (script[-1][0], Ended())], MICROPHONE: sound}
        notices, gops = [], []
        options = VideoOptions(preset="ultrafast", sound=sound and MICROPHONE, latency=0.5, **options)
        with open_video(source, options, notices.append) as video:
            video.input.is_live = True
            gops.extend((self.now, gop) for gop in video)
        return Result(gops, [notice.kind for notice in notices if notice.warning])

    def _connect(self, source):
        script = self.scripts["-" if source.location == "pipe:0" else source.location]
        return Script(self, source, script)


class Script:
    def __init__(self, stage, source, events):
        self._stage, self._source, self._events = stage, source, deque(events)

    @property
    def comes_back(self):
        return len(self._events) > 1

    def get(self, timeout):
        due = self._events[0][0] - self._stage.now if self._events else float("inf")
        wait = min(max(due, 0), timeout)
        self._stage.now += wait
        self._source.waited += wait
        return self._events.popleft()[1] if due <= timeout else None

    def close(self):
        pass


class Result:
    def __init__(self, released, warnings):
        self.warnings, self.gops = warnings, [gop for _, gop in released]
        decoder = Decoder()
        pictures = [(at, picture) for at, gop in released for picture in decoder.decode(gop)]
        self.times, self.sizes = [one.time for _, one in pictures], {one.size for _, one in pictures}
        assert self.times == sorted(set(self.times))
        lit = [(at, one.time, one.luma().max() > 128) for at, one in pictures]
        onsets = [now for before, now in pairwise(lit) if now[2] and not before[2]]
        self.flashes, self.flashes_left = [one[1] for one in onsets], [one[0] for one in onsets]
        self.longest_wait = max(after[0] - before[0] for before, after in pairwise(released))
        self.beeps = self._beeps()

    def _beeps(self):
        codec, loud = av.CodecContext.create("aac", "r"), []
        codec.extradata = AAC.config
        for start, data in (packet for gop in self.gops for packet in timed(gop.sound)):
            for frame in codec.decode(av.Packet(data)):
                loud.extend((start + np.flatnonzero(abs(frame.to_ndarray()[0]) > 0.1)) / SAMPLE_RATE)
        return list(np.array(loud)[np.diff(loud, prepend=-1) > 0.5])

    def assert_in_sync(self, beeps):
        assert len(self.beeps) == beeps
        assert max(abs(np.array(self.flashes) - beep).min() for beep in self.beeps) < 0.04


@pytest.fixture
def stage(monkeypatch, clips):
    with contextlib.ExitStack() as cleanup:
        yield Stage(monkeypatch, clips, cleanup)


def without(start, end, *kinds):
    return lambda time, kind: None if kind in kinds and start < time < end else time


def after(moment, seconds, *kinds):
    return lambda time, kind: time + seconds * (time > moment and kind in (kinds or ("audio", "video")))


def test_a_steady_source_is_left_as_it_is(stage):
    result = stage.run(stage.play("both.ts"))
    assert (result.times, result.warnings) == (pytest.approx(np.arange(200) / 25), [])
    result.assert_in_sync(8)


def test_a_source_that_comes_in_bursts_gets_no_repeats(stage):
    result = stage.run(stage.play("mute.ts", lambda time, kind: time // 2 * 2))
    assert (len(result.times), result.warnings) == (200, [])


def test_sound_that_stops_comes_back_with_its_picture(stage):
    result = stage.run(stage.play("both.ts", without(1, 6, "audio")))
    result.assert_in_sync(3)
    assert result.warnings == ["sound-gap"]


def test_sound_whose_clock_stood_still_is_moved_to_the_present(stage):
    result = stage.run(stage.play("both.ts", without(1, 6, "audio"), after(2, -5, "audio")))
    result.assert_in_sync(3)


@pytest.mark.parametrize(
    ("name", "source", "fps"), [("both.ts", CAMERA, None), ("both.ts", CAMERA, 10), ("mute.ts", "-", None)]
)
def test_a_still_picture_is_repeated(name, source, fps, stage, monkeypatch):
    if source == "-":
        monkeypatch.setattr(
            reader, "find_input", lambda _, options: Input("a pipe", "pipe:0", "pipe", options=options)
        )
    result = stage.run(stage.play(name, without(1.62, 7.2, "video")), source=source, fps=fps)
    assert result.flashes_left[1] < 2.6
    assert result.longest_wait < 0.9
    assert max(np.diff(result.times)) < 0.11
    assert result.times[-1] == pytest.approx(7.95, abs=0.11)
    assert result.warnings == ["source-lost" if source == "-" else "source-still"]


def test_a_gop_is_bounded_in_time_when_pictures_are_fewer_than_stated(stage):
    result = stage.run(stage.play("mute.ts", lambda time, kind: None if round(time * 25) % 6 else time))
    assert max(gop.seconds for gop in result.gops) < 0.6


@pytest.mark.parametrize(("pace", "rate"), [(0.5, 50), (5, 5)])
def test_a_new_frame_rate_is_followed(pace, rate, stage):
    def paced(time, kind):
        return time * pace if time * pace < 5 else None

    result = stage.run(stage.play("mute.ts", paced, paced))
    assert (result.gops[0].frame_rate, result.gops[-1].frame_rate, result.warnings) == (25, rate, [])


@pytest.mark.parametrize("seconds", [1.5, 60])
@pytest.mark.parametrize("clock_runs", [False, True])
def test_a_pause_keeps_every_picture_and_the_pace_of_the_day(seconds, clock_runs, stage):
    result = stage.run(stage.play("both.ts", after(3, seconds), after(3, seconds * clock_runs)))
    result.assert_in_sync(8)
    assert result.flashes[-1] == pytest.approx(7.52 + seconds, abs=0.1)
    assert max(gop.seconds for gop in result.gops) < 0.4
    assert len(result.times) < 200 + 25 * 3
    assert result.warnings == ["source-lost"] * (seconds > 3)


@pytest.mark.parametrize("jump", [-1000, -0.5, 5, 1000])
def test_a_jump_of_the_clock_holds_nothing_up(jump, stage):
    result = stage.run(stage.play("both.ts", stamp=after(3, jump)))
    result.assert_in_sync(8)
    assert result.times[-1] == pytest.approx(7.96, abs=0.05)


def test_a_source_may_be_absent_drop_and_come_back_as_another(stage):
    absent = [(second, Absent("refused")) for second in range(5)]
    first = stage.play("mute.ts", lambda time, kind: time + 5 if time < 2 else None)
    second = stage.play("other.mkv", lambda time, kind: time + 20 if time < 3 else None)
    result = stage.run([*absent, *first, (8, Absent("refused")), *second])
    assert result.warnings == ["source-absent", "source-lost", "source-changed"]
    assert result.sizes == {(64, 48)}
    assert result.flashes == pytest.approx([0.52, 1.52, 15.52, 16.52, 17.52], abs=0.1)
    assert (result.gops[0].frame_rate, result.gops[-1].frame_rate) == (25, 50)
    result.assert_in_sync(3)


def test_a_track_that_is_added_is_picked_up(stage):
    first = stage.play("mute.ts", lambda time, kind: time if time < 2 else None, changed=True)
    result = stage.run([*first, *stage.play("both.ts", without(-1, 1.99, "audio", "video"))])
    assert result.warnings == ["source-changed"]
    assert result.gops[0].sound is None
    result.assert_in_sync(6)


@pytest.mark.parametrize(
    ("arrival", "stamp", "beeps", "warnings"),
    [
        (lambda time, kind: max(time, 1.0), after(0, 0), 8, []),
        (lambda time, kind: time + time * 1000 % 7 / 100, after(0, 0), 8, []),
        (after(0, 0), lambda time, kind: time * 1.008, 8, []),
        (after(0, 0), after(3, -500), 8, []),
        (without(1, 6, "audio"), after(2, -5), 3, ["sound-lost"]),
        (without(-1, 5, "audio"), after(0, 0), 3, ["sound-absent"]),
    ],
    ids=["backlog", "jitter", "drift", "restart", "pause", "late"],
)
def test_sound_from_a_second_input_is_with_the_picture(arrival, stamp, beeps, warnings, stage):
    result = stage.run(stage.play("mute.ts"), stage.play("sound.nut", arrival, stamp)[:-1])
    result.assert_in_sync(beeps)
    assert result.warnings == warnings


def test_a_second_input_is_heard_while_the_pictures_are_away(stage):
    result = stage.run(stage.play("mute.ts", without(1, 7, "video")), stage.play("sound.nut")[:-1])
    assert result.beeps == pytest.approx(np.arange(8) + 0.52, abs=0.04)
    assert result.longest_wait < 0.9


def test_a_file_of_sound_starts_with_the_first_picture(clips):
    with open_video(clips / "other.mkv", VideoOptions(sound=clips / "sound.mp3", fps=25)) as video:
        result = Result([(0, gop) for gop in video], [])
    result.assert_in_sync(8)
    assert result.gops[-1].end / CLOCK == pytest.approx(8, abs=0.05)
