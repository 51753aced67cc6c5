"""The simulator against cases with a known answer, and against an independent model of the paper."""

from math import sqrt
from statistics import mean

import pytest

from layercast.lab.simulator import Point, Setting, run_gop, sweep
from layercast.lab.simulator.run import ceiling
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers import NAMES, SchedulerSpec


class Spy:
    """Sends the packets in order, and notes how many slots the first receiver has reported on."""

    def __init__(self):
        self.reported = []

    def next_packet(self, view):
        self.reported.append(view.reported_slots[0])
        return Packet.source(len(view.sent))


@pytest.mark.parametrize(
    ("feedback", "reported"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"report_every": 2}, [0, 0, 2, 2, 4, 4]),
        ({"report_delay": 2}, [0, 0, 0, 1, 2, 3]),
        ({"report_every": 0}, [0] * 6),
        ({"report_loss": 1}, [0] * 6),
    ],
)
def test_when_reports_arrive(feedback, reported):
    setting, spy = Setting(slots=6, **feedback), Spy()
    run_gop(setting, setting.draw(1, 0), spy)
    assert spy.reported == reported


def test_one_packet_with_three_tries():
    setting = Setting(receivers=2, loss=[(0.5, 0.5)], layers=[[1]], slots=3)
    summary, chance = sweep([Point(setting, SchedulerSpec(name="arq"))], runs=3000, seed=1)[0].summary, 7 / 8
    assert summary.mean_layers_pct == pytest.approx(100 * chance, abs=1.5)
    assert summary.min_layers_pct == pytest.approx(100 * chance**2, abs=2.5)
    assert summary.mean_layers_ci95 == pytest.approx(196 * sqrt(chance * (1 - chance) / 6000), rel=0.1)
    assert summary.histogram == pytest.approx([100 - summary.mean_layers_pct, summary.mean_layers_pct])


def test_draws_follow_the_setting():
    setting = Setting(receivers=2, loss=[(0.1, 0.1), (0.2, 0.6)], layers=[[2.25, 1]], estimate_loss=True)
    draws = [setting.draw(1, run) for run in range(400)]
    assert mean(draw.layer_ends[0] for draw in draws) == pytest.approx(2.25, abs=0.06)
    assert mean(draw.links[1].model.rate for draw in draws) == pytest.approx(0.4, abs=0.02)
    estimates = [draw.believed_loss[0] for draw in draws]
    assert mean(estimates) == pytest.approx(0.1, abs=0.01)
    assert max(estimates) - min(estimates) > 0.05


def test_bursts_keep_the_rate_and_lengthen_the_gaps():
    link = Setting(receivers=1, loss=[(0.2, 0.2)], burst=5).draw(1, 0).links[0]
    gaps = "".join(" x"[link.erased(0, slot)] for slot in range(20000)).split()
    assert sum(map(len, gaps)) / 20000 == pytest.approx(0.2, abs=0.03)
    assert mean(map(len, gaps)) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("name", NAMES)
def test_no_receiver_beats_the_ceiling(name):
    setting, scheduler = Setting(), SchedulerSpec(name=name).build()
    for draw in (setting.draw(2, run) for run in range(10)):
        pairs = zip(run_gop(setting, draw, scheduler).layers, ceiling(setting, draw).layers, strict=True)
        assert all(decoded <= bound for decoded, bound in pairs)


@pytest.mark.parametrize("name", ["arq", "ew-idnc", "max-clique"])
def test_slots_that_would_pass_repeat_what_is_unconfirmed(name):
    setting = Setting(receivers=1, loss=[(0.2, 0.2)], layers=[[1, 1]], slots=20, report_every=0)
    sent = run_gop(setting, setting.draw(1, 0), SchedulerSpec(name=name).build()).sent
    assert [packet.indices for packet in sent] == [[0], [1]] * 3


@pytest.mark.parametrize(
    ("name", "threshold", "figures"),
    [
        ("ew-idnc", 0.2, (71.7, 54.7)),
        ("ew-idnc", 0.95, (65.8, 55.6)),
        ("now-idnc", 0, (59.1, 49.9)),
        ("max-clique", 0, (76.7, 6.3)),
        ("ew-rlnc", 0.95, (50.5, 47.1)),
        ("block-fec", 0, (77.4, 4.3)),
        (None, 0, (93.4, 65.6)),
    ],
)
def test_the_figures_of_an_independent_model(name, threshold, figures):
    """A few runs here, so their own interval is allowed on top."""
    spec = name and SchedulerSpec(name=name, threshold=threshold)
    summary = sweep([Point(Setting(), spec)], runs=250, seed=1)[0].summary
    assert summary.mean_layers_pct == pytest.approx(figures[0], abs=1 + summary.mean_layers_ci95)
    assert summary.min_layers_pct == pytest.approx(figures[1], abs=1 + summary.min_layers_ci95)


@pytest.mark.parametrize(("setting", "runs"), [(Setting(), 250), (Setting(report_every=5), 80)])
def test_utility_idnc_beats_ew_idnc_on_both_counts(setting, runs):
    specs = [SchedulerSpec(name="utility-idnc"), SchedulerSpec(name="ew-idnc")]
    ours, papers = (r.summary for r in sweep([Point(setting, spec) for spec in specs], runs=runs, seed=1))
    assert ours.mean_layers_pct > papers.mean_layers_pct + 3
    assert ours.min_layers_pct > papers.min_layers_pct + 2


def test_a_hopeless_receiver_costs_utility_idnc_little():
    def others(*straggler):
        loss = [(0.05, 0.35)] * 15 + list(straggler)
        setting, scheduler = (
            Setting(receivers=len(loss), loss=loss, slots=30),
            SchedulerSpec(name="utility-idnc"),
        )
        layers = [run_gop(setting, setting.draw(1, run), scheduler.build()).layers[:15] for run in range(50)]
        return 25 * mean(map(mean, layers)), 25 * mean(map(min, layers))

    assert others((0.9, 0.9)) == pytest.approx(others(), abs=2)
