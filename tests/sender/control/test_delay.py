"""Pictures reach the room within a short delay, one to a GOP."""

from dataclasses import replace
from itertools import pairwise
from statistics import fmean

import pytest

from layercast.lab.link import LinkModel
from layercast_common.loss import LossModel, spaced
from layercast_sender.config import SenderConfig
from testkit.steered import SteeredRoom

ROOM = spaced(0.05, 0.35, 4)
SEEDS = range(4)


def prompt_room(losses=ROOM, **settings):
    return SteeredRoom(losses, **{"picture_delay": 0.1, "rate": 600e3, "most": 2e6} | settings)


def in_time(room, listeners, start=1):
    return fmean(delay <= room.config.delay for each in listeners for delay in room.delays(each, start))


def test_a_lossy_room_has_its_pictures_in_time_on_a_full_link():
    rooms = [prompt_room(seed=seed) for seed in SEEDS]
    assert fmean(room.run(3) for room in rooms) > 200e3
    assert fmean(in_time(room, room.listeners) for room in rooms) > 0.97


@pytest.mark.parametrize("settings", [{"fps": 1}, {"fps": 60}, {"unicast": True, "rate": 1.2e6}], ids=str)
def test_it_holds_at_any_frame_rate_and_by_unicast(settings):
    room = prompt_room([0.02, 0.1], **settings)
    room.run(8 if settings.get("fps") == 1 else 2.5)
    assert in_time(room, room.listeners) > 0.95


def test_bursts_do_not_fill_the_link_with_repair():
    losses = [LossModel(rate=loss, burst=4, in_order=True) for loss in ROOM]
    rooms = [prompt_room(losses, seed=seed) for seed in range(3)]
    assert fmean(room.run(4) for room in rooms) > 0.3 * rooms[0].config.rate
    assert fmean(in_time(room, room.listeners) for room in rooms) > 0.88


def test_a_cut_gets_thicker_repair_and_comes_sooner():
    def slow_delay(is_cut):
        room = prompt_room(rate=1.5e6)
        room.run(1)
        picture, first = room._encoded, len(room.sent)
        for size in [5000, 3000, 30, 30] * 60:
            room.feed(replace(picture, layers=(room.rng.randbytes(size),), is_cut=is_cut and size == 5000))
        room.network.run_for(0.3)
        return fmean(sorted(room.delays(room.listeners[-1])[first::4])[-20:])

    assert slow_delay(is_cut=True) < slow_delay(is_cut=False) - 0.003


def test_slow_first_pictures_do_not_lower_the_bitrate_for_long():
    def bitrate(age):
        room = prompt_room()
        room.feed(replace(room._encoded, age=age))
        room.run(2)
        return room.run(2)

    assert bitrate(0.15) > 0.9 * bitrate(0.008)


def test_more_delay_never_lowers_the_bitrate():
    def bitrate(delay):
        room = prompt_room([0.2], picture_delay=delay)
        room.run(1)
        return room.run(3)

    assert all(later > 0.97 * sooner for sooner, later in pairwise(map(bitrate, (0.05, 0.1, 0.2, 0.8))))


def test_a_joiner_has_a_picture_within_a_fifth_of_a_second():
    room = prompt_room([0.05])
    room.run(1)
    start, joiner = room.network.now, room.join()
    room.run(1)
    assert min(joiner.released_at[event.gop] for event in joiner.released if event.pictures) < start + 0.2


def test_a_weak_receiver_keeps_moving_on_the_small_picture():
    gaps, shares, statuses = [], [], []
    for seed in SEEDS:
        room = prompt_room([0.05, 0.1, 0.15, 0.65], rate=980e3, seed=seed)
        room.run(4)
        *strong, weak = room.listeners
        shown = [number for number, delay in enumerate(room.delays(weak, 2)) if delay < 0.1]
        gaps += [later - earlier for earlier, later in pairwise(shown)]
        shares.append(in_time(room, strong, 2))
        statuses.append(room.network.sender.status().receivers[-1])
    assert {(each.picture, round(each.fps, 1)) for each in statuses} == {("small", 7.5)}
    assert len(gaps) > 30
    assert max(gaps) < 15
    assert fmean(shares) > 0.98


def test_with_nobody_reporting_a_key_picture_comes_each_second():
    room = prompt_room([])
    room.run(3.5)
    assert room.key_reasons == ["start", "interval", "interval", "interval"]


def test_the_sender_knows_each_receivers_delay():
    room = prompt_room([0.0], delay=0.01)
    room.run(3)
    (member,) = room.network.sender.status().receivers
    assert member.delay == pytest.approx(fmean(room.delays(room.listeners[0], 1)), abs=0.006)


@pytest.mark.parametrize("is_default", [True, False])
def test_a_delay_that_the_path_cannot_keep_grows_or_is_named(is_default):
    room = prompt_room([0.05], link=LinkModel(dtim=0.1024), may_take_latency=is_default, most=200e3)
    room.run(8)
    lines = {notice.kind: notice.message for notice in room.notices}
    delay = room.network.sender.status().delay
    if is_default:
        assert "the delay is now 0.3 s" in lines["more-latency"]
        assert delay == pytest.approx(0.3)
    else:
        assert "use --delay 0.3s" in lines["delay-too-short"]
        assert delay == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("settings", "delay"),
    [({}, 0.1), ({"delay": 0.3}, 0.3), ({"may_take_latency": False}, None), ({"slots": 25}, None)],
)
def test_a_screen_gets_100_ms_unless_a_time_or_slots_were_given(settings, delay):
    assert SenderConfig(**{"may_take_latency": True} | settings).for_capture().delay == delay
