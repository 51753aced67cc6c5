"""The sender's source: its pace, its bounded queue, and an encoder that is too slow."""

import asyncio
import random

import pytest

from layercast_common.errors import LayercastError
from layercast_common.media.payload import unpack
from layercast_sender.io import feed as source_module
from layercast_sender.io.cadence import Cadence, Origin
from layercast_sender.io.feed import Source
from layercast_sender.media.input.opening import Input

GOP = 0.25


def releases(arrivals, origin):
    pace, now, times = Cadence(), 0.0, []
    for number, arrival in enumerate(arrivals):
        now = max(now, arrival)
        now = max(now, pace.due(number * GOP, now, origin))
        times.append(now)
    return times


def test_a_file_is_fed_in_real_time_and_a_stall_brings_no_burst():
    assert releases([0, 0, 0, 0], Origin.FILE) == [0, 0.25, 0.5, 0.75]
    assert releases([0, 5, 5, 5], Origin.FILE) == pytest.approx([0, 5, 5.125, 5.35])
    assert releases([0] + [0.6] * 20, Origin.FILE)[-1] == pytest.approx(20 * GOP)


def test_a_live_sources_backlog_is_worked_off():
    arrivals = [max(10.0, number * GOP) for number in range(200)]
    assert releases(arrivals, Origin.LIVE)[160:] == arrivals[160:]


def test_a_pipe_that_is_too_fast_gains_only_seconds():
    assert releases([0] * 400, Origin.UNKNOWN)[-1] == pytest.approx(399 * GOP - 3, abs=0.2)


@pytest.mark.parametrize("drift", [1e-4, -1e-4])
def test_a_live_clock_that_drifts_for_a_day_adds_no_delay(drift):
    dice = random.Random(1)
    arrivals = [number * GOP * (1 + drift) + dice.uniform(0, 0.03) for number in range(int(86400 / GOP))]
    assert max(map(float.__sub__, releases(arrivals, Origin.LIVE), arrivals)) < 0.03


class FakeVideo:
    """Takes `cost` seconds of the fake clock for each GOP."""

    name, encodes, closed, captured = "the camera", True, False, None

    def __init__(self, gop, kind, count, cost=0.0, error=None):
        self._gop, self.kind, self._count, self._cost, self._error = gop, kind, count, cost, error
        self.input = Input(self.name, "", kind)
        self.now, self.read, self.skipped, self.stopped = 0.0, 0, 0, False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closed = True

    def __iter__(self):
        while self.read < self._count and not self.stopped:
            self.now += self._cost
            self.input.waited += self._cost * (self.kind == "pipe")
            self.read += 1
            yield self._gop.shifted(self.read * self._gop.duration)
        if self._error:
            raise self._error

    def skip_gop(self):
        self.skipped += 1

    def stop(self):
        self.stopped = True


async def test_a_file_is_read_only_a_few_gops_ahead(gops):
    video = FakeVideo(gops[0], "file", 10_000)
    async with Source(video, pytest.fail) as source:
        await source.primed()
        await asyncio.sleep(0.1)
        assert video.read <= 5


async def test_an_error_comes_after_the_gops_that_were_read(gops):
    async with Source(FakeVideo(gops[0], "file", 1, error=LayercastError("broken")), pytest.fail) as source:
        stream = source.gops()
        assert (await anext(stream)).pictures == (1, 1, 2, 4)
        with pytest.raises(LayercastError, match="broken"):
            await anext(stream)


@pytest.mark.parametrize(("cost", "too_slow"), [(0.2, False), (0.5, True)])
async def test_a_slow_encoder_says_what_to_change_and_sheds_gops(cost, too_slow, gops, monkeypatch):
    video, notices = FakeVideo(gops[0], "live", 15, cost), []
    monkeypatch.setattr(source_module, "clock", lambda: video.now)
    async with Source(video, notices.append) as source:
        while video.read < 15:
            await asyncio.sleep(0.01)
    assert ["--size" in notice.message for notice in notices] == [True] * too_slow
    assert (video.skipped > 0, source.dropped) == (too_slow, video.skipped)


@pytest.mark.parametrize(("cost", "origin"), [(8 / 30, Origin.LIVE), (0.1, Origin.FILE)])
async def test_a_pipe_is_live_if_it_comes_in_real_time(cost, origin, gops, monkeypatch):
    video, origins = FakeVideo(gops[0], "pipe", 20, cost), []
    monkeypatch.setattr(source_module, "clock", lambda: video.now)
    monkeypatch.setattr(Cadence, "due", lambda self, start, now, origin, _: origins.append(origin) or now)
    async with Source(video, pytest.fail) as source:
        while video.read <= 12:
            await asyncio.sleep(0.01)
        assert len([gop async for gop in source.gops()]) == 20
    assert origins[0] == origin


async def test_a_pipe_said_to_be_live_starts_at_the_present(gops):
    video = FakeVideo(gops[0], "pipe", 100)
    async with Source(video, pytest.fail, live=True) as source:
        while not video.closed:
            await asyncio.sleep(0.01)
        sent = [unpack(gop.layers).start async for gop in source.gops()]
    assert sent == [100 * gops[0].duration]
