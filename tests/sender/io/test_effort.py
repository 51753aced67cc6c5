"""The encoder's effort follows the machine."""

from layercast_sender.io.effort import Effort

GOP = 0.25


def hastes(shares):
    effort = Effort()
    return [effort.haste(share * GOP, GOP) for share in shares]


def test_a_slow_machine_gets_a_quicker_preset_within_two_seconds_and_twice_at_most():
    found = hastes([1.2] * 30)
    assert (found[7], found[-1]) == (1, 2)


def test_neither_a_stall_nor_the_sharpening_of_slides_changes_it():
    assert set(hastes([0.5, 8, 8, 0.5, 0.5, 0.5] * 5)) == {0}
    assert set(hastes(([1.1] * 7 + [0.3] * 13) * 5)) == {0}


def test_the_usual_preset_returns_only_after_long_with_time_to_spare():
    assert hastes([1.2] * 7 + [0.5] * 200)[-1] == 1
    spare = hastes([1.2] * 7 + [0.2] * 200)
    assert (spare[60], spare[-1]) == (1, 0)
