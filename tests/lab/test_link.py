import itertools

import pytest

from layercast.lab.link import LinkModel, VirtualLink
from layercast_common.loss import LossModel
from testkit.room import Room

SIZE = 1222
"""10,000 bits with its headers."""


def offer(link, count, *, every=0.0, start=0.0, multicast=True):
    return [link.carry(SIZE, start + step * every, multicast=multicast) for step in range(count)]


def test_the_default_link_changes_nothing():
    assert offer(VirtualLink(LinkModel(), 1), 3, every=0.5) == [0, 0.5, 1]


def test_a_bottleneck_queues_multicast_and_unicast_together_and_drops_the_tail():
    link = VirtualLink(LinkModel(bottleneck=1e6, queue=0.025), 1)
    assert offer(link, 2) == pytest.approx([0.01, 0.02])
    assert offer(link, 3, multicast=False) == [pytest.approx(0.03), None, None]
    assert link.dropped == 2


def test_a_bottleneck_passes_its_rate_before_and_after_a_change():
    link = VirtualLink(LinkModel(bottleneck=1e6), 1)
    before = offer(link, 2000, every=0.005)
    link.change(bottleneck=5e5)
    after = offer(link, 2000, every=0.005, start=10)
    assert 2000 - before.count(None) == pytest.approx(1010, abs=2)
    assert 2000 - after.count(None) == pytest.approx(500, abs=2)
    with pytest.raises(ValueError, match="bottlenek"):
        link.change(bottlenek=1e6)


def test_dtim_holds_only_multicast():
    link = VirtualLink(LinkModel(dtim=0.3), 1)
    assert offer(link, 3, start=0.05, every=0.2) == pytest.approx([0.3, 0.3, 0.6])
    assert offer(link, 1, start=0.5, multicast=False) == [0.5]


def test_held_multicast_leaves_at_the_bottlenecks_rate_and_overflows_nothing():
    link = VirtualLink(LinkModel(dtim=0.3, bottleneck=1e6, queue=0.02), 1)
    assert offer(link, 10, start=0.01, every=0.02) == pytest.approx([0.31 + n / 100 for n in range(10)])


def test_jitter_reorders_within_its_bound_and_repeats_with_the_seed():
    first, again, other = (
        offer(VirtualLink(LinkModel(jitter=0.05), seed), 200, every=0.01) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first != sorted(first)
    assert all(0 <= time - step * 0.01 <= 0.05 for step, time in enumerate(first))


def test_shared_loss_has_its_rate_and_bursts():
    fates = offer(VirtualLink(LinkModel(shared_loss=LossModel(rate=0.2, burst=4)), 1), 20_000)
    bursts = sum(fate is None for fate, _ in itertools.groupby(fates))
    assert fates.count(None) == pytest.approx(4000, rel=0.1)
    assert fates.count(None) / bursts == pytest.approx(4, rel=0.1)


def test_every_receiver_meets_the_same_shared_loss():
    room = Room([0, 0, 0], "arq", link=LinkModel(shared_loss=LossModel(rate=0.3)), rate=8e5).play(12).finish()
    first, *others = ([len(gop.layers) for gop in listener.released] for listener in room.listeners)
    assert others == [first, first]
    assert min(first) < max(first)


def test_receivers_hear_held_multicast_only_at_beacons():
    room = Room([0], "block-fec", link=LinkModel(dtim=0.1)).play(6).finish()
    [listener] = room.listeners
    assert listener.layers() == 100
    assert [time % 0.1 for time in listener.released_at.values()] == pytest.approx([0.001] * 6)
