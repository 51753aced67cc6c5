"""The completion probability against exact arithmetic."""

from fractions import Fraction
from math import comb, exp, inf, log

import pytest

from layercast_sender.schedulers.idnc.completion import prospects
from testkit.literal_paper import completion


@pytest.mark.parametrize("loss", ["0", "0.001", "0.2", "0.5", "0.97", "1"])
def test_small_cases_match_the_papers_sum(loss):
    for slots in range(1, 16):
        for wanted in range(1, slots + 3):
            targeted, ignored, _ = prospects(wanted, slots, float(loss))
            assert exp(targeted) == pytest.approx(completion(wanted, slots, Fraction(loss)), rel=1e-10, abs=0)
            assert exp(ignored) == pytest.approx(
                completion(wanted, slots - 1, Fraction(loss)), rel=1e-10, abs=0
            )


def patterns(heard, slots):
    """The chance of hearing so many packets at a loss of one fifth, times 5 ** slots."""
    return sum(comb(slots, count) * 4**count for count in heard)


@pytest.mark.parametrize("wanted", [2350, 2400, 2450, 2990])
def test_thousands_of_packets(wanted):
    expected = log(patterns(range(wanted, 3001), 3000)) - 3000 * log(5)
    assert prospects(wanted, 3000, 0.2)[0] == pytest.approx(expected, abs=1e-8)


def test_a_gain_too_small_for_a_float_is_still_known():
    targeted, ignored, log_gain = prospects(500, 3000, 0.2)
    assert targeted == ignored == 0
    assert log_gain == pytest.approx(log(4 * patterns([499], 2999)) - 3000 * log(5))
    assert -inf < log_gain < -1000
