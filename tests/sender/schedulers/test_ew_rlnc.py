"""EW-RLNC's policy against a search of every policy and every number of packets heard."""

import random
from itertools import accumulate, product
from math import comb, prod

import numpy as np
import pytest

from layercast.lab.simulator import Setting, run_gop
from layercast_common.coding.packet import Coding
from layercast_sender.schedulers.rlnc import EwRlnc
from layercast_sender.schedulers.rlnc import policy as rlnc_policy
from layercast_sender.schedulers.rlnc.policy import best_policy


def decoding_chances(ends, policy, loss):
    """By window and receiver, from the tables that the search uses."""
    return rlnc_policy._table(ends, np.array([policy]))[:, 0] @ rlnc_policy._heard(sum(policy), loss).T


def slow_chances(ends, policy, loss):
    chances = [0.0] * len(ends)
    for heard in product(*(range(sent + 1) for sent in policy)):
        chance = prod(
            comb(n, k) * (1 - loss) ** k * loss ** (n - k) for n, k in zip(policy, heard, strict=True)
        )
        rank = decoded = 0
        for layer, (end, count) in enumerate(zip(ends, heard, strict=True)):
            rank = min(end, rank + count)
            decoded = layer + 1 if rank == end else decoded
        for layer in range(decoded):
            chances[layer] += chance
    return chances


def merit(by_layer, threshold):
    return sum(prod(chances) >= threshold for chances in by_layer), sum(map(sum, by_layer))


@pytest.mark.parametrize("seed", range(12))
def test_the_policy_is_the_best_of_all(seed):
    chance = random.Random(seed)
    ends = list(accumulate([chance.randint(1, 3)] + [chance.randint(0, 2) for _ in range(3)]))
    slots, threshold = chance.randint(4, 9), chance.choice([0.2, 0.65, 0.95])
    loss = [chance.uniform(0.05, 0.35) for _ in range(3)]

    def slow_merit(policy):
        return merit(list(zip(*(slow_chances(ends, policy, rate) for rate in loss), strict=True)), threshold)

    policies = [policy for policy in product(range(slots + 1), repeat=4) if sum(policy) == slots]
    assert slow_merit(best_policy(ends, slots, loss, threshold)) == pytest.approx(
        max(map(slow_merit, policies))
    )


@pytest.mark.parametrize("loss", [0, 0.3, 1])
def test_decoding_chances(loss):
    ends, policy = (3, 5, 6, 9), (4, 0, 5, 3)
    assert decoding_chances(ends, policy, [loss])[:, 0] == pytest.approx(slow_chances(ends, policy, loss))


def test_the_coarse_search_of_a_long_gop_comes_close_to_the_full_one(monkeypatch):
    ends, slots, chance = (17, 23, 30, 37), 52, random.Random(1)
    cases = [
        ([chance.uniform(0.05, 0.35) for _ in range(15)], p) for p in (0.2, 0.65, 0.95) for _ in range(8)
    ]

    def merits():
        return [
            merit(decoding_chances(ends, best_policy(ends, slots, loss, p), loss), p) for loss, p in cases
        ]

    coarse = merits()
    monkeypatch.setattr(rlnc_policy, "EXHAUSTIVE_SLOTS", slots)
    for (layers, mean), (best_layers, best_mean) in zip(coarse, merits(), strict=True):
        assert layers == best_layers
        assert best_mean * 0.99 <= mean <= best_mean + 1e-6


def test_it_sends_dense_windows_in_order_whatever_is_reported():
    draw = Setting().draw(1, 0)
    with_reports = run_gop(Setting(), draw, EwRlnc()).sent
    assert with_reports == run_gop(Setting(report_every=0), draw, EwRlnc()).sent
    assert {packet.coding for packet in with_reports} == {Coding.DENSE}
    windows = [packet.members.bit_count() for packet in with_reports]
    assert len(windows) == 25
    assert windows == sorted(windows)
    assert set(windows) <= set(draw.layer_ends)
