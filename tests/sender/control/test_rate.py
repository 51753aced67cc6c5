"""Without a rate, the sender finds the bottleneck. Claims about chance are judged over several seeds."""

import random
from statistics import fmean, median

import pytest

from layercast.lab.link import LinkModel
from testkit.download import Download
from testkit.room import Room
from testkit.steered import SteeredRoom

LINK = 500e3
SEEDS = range(5)
both_delays = pytest.mark.parametrize("picture_delay", [None, 0.1])


def room_behind(link=LINK, losses=(0.05, 0.2), queue=0.1, **settings):
    return SteeredRoom(losses, link=LinkModel(bottleneck=link, queue=queue), **settings)


def sent_rate(room, seconds):
    before, start = room.counters["bytes_sent"], room.network.now
    room.run(seconds)
    return 8 * (room.counters["bytes_sent"] - before) / (room.network.now - start)


def status(room):
    return room.network.sender.status()


@pytest.mark.parametrize("queue", [0.01, 0.1, 1.0])
def test_it_fills_a_bottleneck_and_stays_under_it_despite_noise(queue):
    room = room_behind(losses=[0.05, 0.25], queue=queue)
    room.run(5)
    assert 0.8 * LINK < sent_rate(room, 6) < 1.1 * LINK
    assert room.pictures(room.listeners[1], 5).count("full") >= 17


def test_at_a_low_frame_rate_it_still_finds_the_link():
    room = room_behind(4e6, picture_delay=0.1, fps=5, most=20e6)
    room.run(6)
    assert 2.5e6 < status(room).rate < 6e6


def test_the_queue_stays_short_enough_for_100_ms():
    rooms = [room_behind(1e6, queue=1.0, picture_delay=0.1, seed=seed) for seed in SEEDS]
    for room in rooms:
        room.run(1.5)
    assert fmean(sent_rate(room, 1.5) for room in rooms) > 0.85e6
    delays = [delay for room in rooms for each in room.listeners for delay in room.delays(each, 1.5)]
    assert fmean(delay <= 0.1 for delay in delays) > 0.98


@pytest.mark.parametrize("link", [200e3, LINK])
def test_the_first_gop_arrives_on_a_thin_link(link):
    for seed in SEEDS:
        room = room_behind(link, seed=seed)
        room.run(1)
        assert all(each.released[0].pictures == 8 for each in room.listeners)


@both_delays
def test_it_follows_a_bottleneck_that_halves_and_doubles(picture_delay):
    room = room_behind(2 * LINK, picture_delay=picture_delay)
    room.run(3)
    room.network.link.change(bottleneck=LINK)
    room.run(3)
    assert set(room.pictures(room.listeners[0], 1.2)) == {"full"}
    assert sent_rate(room, 1) < 1.1 * LINK
    room.network.link.change(bottleneck=2 * LINK)
    room.run(3)
    assert sent_rate(room, 1) > 1.6 * LINK


def test_when_the_link_halves_a_key_picture_replaces_the_backlog():
    waits = []
    for seed in range(8):
        room = room_behind(2 * LINK, (0.05, 0.35), seed=seed)
        room.run(5)
        before = len(room.key_reasons)
        room.network.link.change(bottleneck=LINK)
        room.run(1)
        assert room.key_reasons[before:] == ["bitrate"]
        key = max(number for number, gop in enumerate(room.sent) if gop.is_key)
        room.run(1)
        waits.append(max(each.released_at[key] for each in room.listeners) - room.sent_at[key])
    assert median(waits) < 0.35


@pytest.mark.parametrize(
    ("loss", "link"),
    [(0.3, LinkModel()), (0.05, LinkModel(dtim=0.1024)), (0.05, LinkModel(jitter=0.03))],
    ids=["noise", "holding", "jitter"],
)
def test_noise_and_delay_alone_are_no_bottleneck(loss, link):
    room = SteeredRoom([loss], link=link, most=400e3)
    room.run(6)
    assert room.run(2) > 360e3


def test_heavy_noise_on_a_path_that_reorders_is_no_bottleneck():
    def bitrate(seed):
        room = SteeredRoom([0.3, 0.4, 0.5], seed=seed, link=LinkModel(jitter=0.04), most=400e3)
        room.run(4)
        return room.run(2)

    bitrates = list(map(bitrate, SEEDS))
    assert median(bitrates) > 375e3
    assert min(bitrates) > 350e3


def test_a_cut_for_heavy_noise_is_taken_back():
    def last_status(seed):
        room = SteeredRoom([0.6, 0.7], seed=seed, most=300e3)
        room.run(5)
        return status(room)

    assert sum(each.bottleneck is None and each.rate > 1e6 for each in map(last_status, SEEDS)) >= 4


def test_a_receiver_that_stalls_finds_no_bottleneck():
    room = SteeredRoom([0], most=2e6, picture_delay=0.1)
    room.run(2)
    for _ in range(10):
        room.network.freeze_receiver(room.listeners[0].node, 0.06)
        room.run(0.2)
        assert status(room).bottleneck is None


def test_busy_machines_do_not_pass_for_a_slow_link_while_the_screen_is_still():
    def rate(seed):
        room, rng = SteeredRoom([0.15], most=30e3, picture_delay=0.1, seed=seed), random.Random(seed)
        network, wakes = room.network, [0.0]

        def channel(datagram, node, upward):
            # The receiver gets the processor now and then.
            if wakes[0] < network.now:
                wakes[0] = network.now + rng.choice([0, 0, 0.005, 0.02, 0.04])
            wakes[0] += 0.0005
            return [(0.001 if upward else wakes[0] - network.now, datagram)]

        network.channel = channel
        room.run(5)
        return status(room).rate

    rates = list(map(rate, SEEDS))
    assert median(rates) >= 800e3
    assert min(rates) > 450e3


@both_delays
def test_after_an_outage_the_rate_is_as_before(picture_delay):
    room = room_behind(picture_delay=picture_delay)
    room.run(3)
    room.network.channel = lambda *_: []
    room.run(3)
    room.network.channel = None
    room.run(1)
    assert status(room).rate > 0.9 * LINK
    room.run(2)
    assert set(room.pictures(room.listeners[0], 0.5)) == {"full"}


def test_the_even_pace_of_a_full_link_is_not_taken_for_dtim_beacons():
    room = room_behind(200e3, [0.05, 0.1, 0.15, 0.1])
    room.run(4)
    assert not [notice for notice in room.notices if "DTIM" in notice.message]
    assert status(room).bottleneck == pytest.approx(200e3, rel=0.2)


def test_a_starved_stream_finds_out_that_the_link_has_recovered():
    room = Room([0.3], link=LinkModel(bottleneck=150e3)).play(15)
    room.network.link.change(bottleneck=None)
    assert room.play(40).listeners[0].layers(start=45) == 100


def test_holding_before_a_slow_link_is_no_reason_to_go_slower_still():
    link = LinkModel(bottleneck=1.3e6, dtim=0.3072)
    rooms = (Room([0.01, 0.05, 0.1], seed=seed, link=link).play(40) for seed in SEEDS)
    assert fmean(room.listeners[0].layers(start=20) for room in rooms) > 85


def test_behind_dtim_beacons_it_fills_the_link_and_stays_in_time():
    link = LinkModel(bottleneck=2 * LINK, queue=0.3, dtim=0.2048)
    rooms = [SteeredRoom([0.05], seed=seed, link=link, most=2e6) for seed in SEEDS]
    for room in rooms:
        room.run(5)
    assert 0.7 * 2 * LINK < median(sent_rate(room, 3) for room in rooms) < 2 * LINK
    waits = [delay - room.sent[-1].age for room in rooms for delay in room.delays(room.listeners[0], 5)]
    assert fmean(wait <= 0.5 for wait in waits) > 0.9


def through_bucket(room, rate, node=None, queue=0.0, burst=0.0):
    """A shaper with a `queue`, or a policer that lets a `burst` pass, for one receiver or for each."""
    network, free_at = room.network, {}

    def channel(datagram, to, upward):
        if upward or node not in (None, to):
            return [(0.001, datagram)]
        start = max(free_at.get(to, 0), network.now - burst)
        if start - network.now > queue:
            return []
        free_at[to] = start + 8 * (len(datagram) + 28) / rate
        return [(0.001 + (free_at[to] - network.now if queue else 0), datagram)]

    network.channel = channel


@both_delays
def test_a_shapers_credit_does_not_raise_the_rate_while_the_screen_is_still(picture_delay):
    for seed in SEEDS:
        room, free_at = SteeredRoom([0.05, 0.3], picture_delay=picture_delay, seed=seed), {}
        network = room.network

        def shape(datagram, node, upward, network=network, free_at=free_at):
            start = max(free_at.get(node, 0), network.now - 8 * 3200 / LINK)
            if not upward and start > network.now + 0.1:
                return []
            free_at[node] = start + 8 * (len(datagram) + 28) / LINK * (not upward)
            return [(0.001 + max(free_at[node] - network.now, 0) * (not upward), datagram)]

        network.channel = shape
        for room.most, seconds in (2e6, 3), (50e3, 3), (2e6, 1.5):
            room.run(seconds)
        assert 0.7 * LINK < status(room).rate < 1.3 * LINK


def test_a_policer_is_found_by_the_loss_that_all_share():
    room = SteeredRoom([0.02, 0.1], most=2e6)
    through_bucket(room, LINK, burst=0.1)
    room.run(6)
    assert 0.7 * LINK < sent_rate(room, 8) < 1.5 * LINK


@pytest.mark.parametrize("slow", [0, 2])
def test_one_receiver_behind_its_own_slow_link_does_not_set_the_rate(slow):
    room = room_behind(3 * LINK, [0, 0.05, 0.1], most=2e6)
    through_bucket(room, LINK / 2, room.listeners[slow].node, queue=0.1)
    room.run(4)
    assert status(room).rate > 2.5 * LINK


def test_reports_on_a_shared_channel_get_their_air():
    room = room_behind(losses=[0.05, 0.1, 0.15, 0.2], picture_delay=0.1)
    network, dropped = room.network, []

    def channel(datagram, node, upward):
        crossed = (
            network.link.carry(3 * len(datagram), network.now, multicast=False) if upward else network.now
        )
        dropped.extend([datagram] * (crossed is None))
        return [] if crossed is None else [(crossed - network.now + 0.001, datagram)]

    network.channel = channel
    room.run(2)
    dropped.clear()
    assert 0.5 * LINK < sent_rate(room, 4) < 0.92 * LINK
    assert not dropped


@pytest.mark.parametrize(("download_first", "picture_delay"), [(False, None), (True, None), (False, 0.1)])
def test_a_download_gets_about_half(download_first, picture_delay):
    def share(seed):
        room = room_behind(2 * LINK, seed=seed, picture_delay=picture_delay)
        if not download_first:
            room.run(3)
        download = Download(room.network)
        room.network.run_for(download_first)
        room.run(4)
        before = download.bytes
        room.run(4)
        return 8 * (download.bytes - before) / 4 / (2 * LINK)

    assert 0.35 < median(map(share, SEEDS)) < 0.7


@both_delays
def test_a_second_sender_gets_about_half(picture_delay):
    first, second = (room_behind(2 * LINK, seed=seed, picture_delay=picture_delay) for seed in (1, 2))
    first.run(3)
    second.network.link = first.network.link
    second.network.run_for(first.network.now - second.network.now)

    def run_both(seconds):
        before = [room.counters["bytes_sent"] for room in (first, second)]
        for room in (first, second):
            room.schedule(seconds)
        for _ in range(round(seconds / 0.002)):
            for room in (first, second):
                room.network.run_for(0.002)
        return [
            room.counters["bytes_sent"] - sent for room, sent in zip((first, second), before, strict=True)
        ]

    run_both(3.2)
    old, new = run_both(3.2)
    assert 0.35 < new / (old + new) < 0.65
