"""The loss estimate that `adaptive` works from."""

import random
from statistics import fmean

from layercast_common.loss import Erasures, LossModel
from layercast_sender.audience.bursts import BurstyLossEstimate


def estimates(model, seed):
    """After each 8 packets of 20 s, at 80 a second."""
    erasures, estimate = Erasures(model, seed, 0), BurstyLossEstimate(model.rate)
    for step in range(200):
        lost = sum(erasures.erased_in_order(8 * step + slot) for slot in range(8))
        estimate.update(8, lost, step / 10)
        yield estimate.rate, estimate.burstiness


def test_bursts_are_recognised_and_do_not_pass_for_a_change():
    models = (LossModel(rate=0.2, burst=burst, in_order=True) for burst in (1, 5))
    even, bursty = ([each for seed in range(10) for each in list(estimates(m, seed))[80:]] for m in models)
    assert fmean(burstiness for _, burstiness in even) < 1.2
    assert fmean(burstiness for _, burstiness in bursty) > 2
    assert fmean(rate > 0.45 for rate, _ in bursty) < 0.06


def test_a_rise_is_found_within_fifty_packets():
    def after_a_rise(rng):
        estimate = BurstyLossEstimate(0.05)
        for step, rate in enumerate([0.05] * 100 + [0.35] * 6):
            estimate.update(8, sum(rng.random() < rate for _ in range(8)), step / 10)
        return estimate.rate

    assert fmean(after_a_rise(random.Random(seed)) for seed in range(30)) > 0.25
