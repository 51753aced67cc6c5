"""`adaptive` with a GOP's own slots, as the simulator gives them."""

import numpy as np
import pytest

from layercast.lab.simulator.run import run_gop
from layercast.lab.simulator.setting import Setting
from layercast_common.coding.packet import Coding, Packet
from layercast_sender.schedulers import SchedulerSpec
from layercast_sender.schedulers.view import GopView


def play(setting, runs, name="adaptive", receivers=None, **settings):
    scheduler = SchedulerSpec(name=name, **settings).build()
    outcomes = [run_gop(setting, setting.draw(7, run), scheduler) for run in range(runs)]
    layers = 25 * np.array([outcome.layers for outcome in outcomes])[:, :receivers]
    return layers.mean(), layers.min(axis=1).mean()


def test_it_beats_the_papers_scheme_on_mean_and_minimum():
    ours, papers = play(Setting(), 120), play(Setting(), 120, "ew-idnc")
    assert ours[0] > papers[0] + 3
    assert ours[1] > papers[1] + 1


def test_fairness_trades_the_mean_for_the_worst_receiver():
    unfair, fair = play(Setting(), 60, fairness=0), play(Setting(), 60, fairness=1)
    assert unfair[0] > fair[0] + 8
    assert fair[1] > unfair[1] + 20
    assert unfair[0] >= play(Setting(), 60, "block-fec")[0]


def test_a_hopeless_receiver_costs_the_others_little():
    alone = play(Setting(slots=30), 60)
    straggler = Setting(receivers=16, slots=30, loss=((0.05, 0.35),) * 15 + ((0.9, 0.9),))
    assert play(straggler, 60, receivers=15) == pytest.approx(alone, abs=2)


def test_with_no_reports_low_layers_get_more_protection():
    blind = Setting(report_every=0)
    assert play(blind, 40)[1] > play(blind, 40, "block-fec")[1] + 25


def test_it_sends_sources_xors_and_dense_combinations():
    setting, scheduler = Setting(receivers=4, slots=30), SchedulerSpec(name="adaptive").build()
    sent = [packet for run in range(10) for packet in run_gop(setting, setting.draw(7, run), scheduler).sent]
    kinds = {(packet.coding, packet.members.bit_count() > 1) for packet in sent}
    assert kinds == {(Coding.XOR, False), (Coding.XOR, True), (Coding.DENSE, True)}


def test_one_packet_repairs_different_layers_at_different_receivers():
    view, scheduler = GopView((2, 4), [0.01, 0.01]), SchedulerSpec(name="adaptive").build()
    for slots_left in (9, 8, 7, 6):
        view.slots_left = slots_left
        view.sent.append(scheduler.next_packet(view))
    assert view.sent == [Packet.source(index) for index in range(4)]
    view.record_report(0, 0b0110, 0b0110, 4)
    view.record_report(1, 0b1011, 0b1011, 4)
    view.slots_left = 1
    assert scheduler.next_packet(view) == Packet.xor([0, 2])


def test_far_more_slots_than_needed_are_left_unused():
    setting = Setting(receivers=4, slots=65535)
    outcome = run_gop(setting, setting.draw(7, 0), SchedulerSpec(name="adaptive").build())
    assert outcome.layers == [4] * 4
    assert len(outcome.sent) < 60
