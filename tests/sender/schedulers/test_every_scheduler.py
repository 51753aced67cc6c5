"""What every built-in scheduler must do at the edges of its input."""

import pytest

from layercast.lab.simulator import Point, Setting, run_gop, sweep
from layercast_sender.schedulers import NAMES, SchedulerSpec

pytestmark = pytest.mark.parametrize("name", NAMES)


def run(name, **fields):
    setting = Setting(**fields)
    return run_gop(setting, setting.draw(1, 0), SchedulerSpec(name=name).build())


@pytest.mark.parametrize("report_every", [1, 4, 0])
@pytest.mark.parametrize("layers", [(8, 3, 3, 3), (3, 0, 2, 0), (1,), (1,) * 16], ids=str)
def test_without_loss_everyone_gets_everything(name, layers, report_every):
    outcome = run(name, receivers=3, loss=((0, 0),), layers=(layers,), report_every=report_every)
    assert outcome.layers == [len(layers)] * 3


def test_when_nothing_arrives_nothing_is_decoded(name):
    assert run(name, receivers=3, loss=((1, 1),)).layers == [0, 0, 0]


def test_a_deaf_receiver_leaves_the_others_their_base_layer(name):
    """The paper's schemes wait for it for ever, and so go no further."""
    layers = run(name, receivers=3, loss=((1, 1), (0.1, 0.1), (0.1, 0.1)), slots=40).layers
    assert layers == ([0, 1, 1] if name in ("ew-idnc", "now-idnc") else [0, 4, 4])


def test_with_too_few_slots_it_claims_no_more_than_fits(name):
    assert max(run(name, receivers=3, loss=((0, 0),), layers=((3, 3, 3),), slots=4).layers) == 1


def test_sparse_late_and_lost_reports_in_bursts(name):
    setting = Setting(
        receivers=4, slots=90, report_every=4, report_delay=2, report_loss=0.2, burst=2, estimate_loss=True
    )
    (result,) = sweep([Point(setting, SchedulerSpec(name=name))], runs=6, seed=1)
    assert result.summary.mean_layers_pct > 90


def test_a_gop_of_thousands_of_packets(name):
    layers = ((1000, 0, 500, 500),)
    outcome = run(name, receivers=2, loss=((0.02, 0.04),), layers=layers, slots=2600, report_every=25)
    assert outcome.layers == [4, 4]
