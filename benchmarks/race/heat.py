"""One run of one contender on one course at one link rate."""

import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from statistics import fmean
from typing import Any

from benchmarks.race.contenders import layercast, norm, rist, udp
from benchmarks.race.contenders.protocol import Briefing, Contender, Settings, sleep_until
from benchmarks.race.course import COURSES, LATENCY, lay_bursts
from benchmarks.race.judge import Arrival, Judge, Verdict
from benchmarks.race.processes import SECOND, Worker
from testkit.namespaces import Host

CONTENDERS: dict[str, Contender] = {"layercast": layercast, "norm": norm, "rist": rist, "udp": udp}
GRACE = 0.01
"""For timers. A picture is in time if it is handed over within this, the latency and the link's delay."""

_JOIN_SECONDS, _JOIN_SECONDS_EACH, _NAP = 1.5, 0.04, 0.02

Figures = dict[str, Any]


@dataclass(frozen=True)
class Heat:
    course: str
    contender: str
    mbits: float
    settings: Settings = field(default_factory=dict)
    run: int = 1


def run_heat(heat: Heat, judge: Judge, sender: Host, receivers: list[Host]) -> Figures:
    clip, course, contender = judge.clip, COURSES[heat.course], CONTENDERS[heat.contender]
    brief = partial(Briefing, clip, heat.mbits * 1e6, [host.address for host in receivers], heat.settings)

    def receive(place: int, start: float) -> list[Arrival]:
        return contender.receive(brief(start), place)

    def send(start: float) -> list[float]:
        return contender.send(brief(start))

    def watch(start: float) -> float:
        return _longest_stall(brief(start))

    lay_bursts(course, sender, receivers, heat.run)
    sender.set_rate(heat.mbits * 1e6)
    before = sender.traffic()
    with ExitStack() as stack:
        listening = [
            stack.enter_context(Worker(host, partial(receive, place), SECOND))
            for place, host in enumerate(receivers)
        ]
        sending = stack.enter_context(Worker(sender, send))
        watching = stack.enter_context(Worker(sender, watch))
        start = time.monotonic() + _JOIN_SECONDS + _JOIN_SECONDS_EACH * len(receivers)
        for begin in (*(worker.begin for worker in listening), sending.begin, watching.begin):
            begin(start)
        stall = watching.result(clip.seconds)
        ready_times = sending.result()
        sender_cores = sending.cpu_seconds / clip.seconds
        arrivals = [worker.result() for worker in listening]
    mbits = {way: (now["bytes"] - before[way]["bytes"]) * 8e-6 for way, now in sender.traffic().items()}
    deadlines = [ready + LATENCY + course.round_trip / 2 + GRACE for ready in ready_times]
    verdicts = [judge.verdict(each, deadlines) for each in arrivals[: course.receivers]]
    return {
        **_summarise(verdicts),
        "sent_mbits": mbits["tx"] / clip.seconds,
        "feedback_mbits": mbits["rx"] / clip.seconds,
        "sender_cores": sender_cores,
        "stall": stall,
        "receivers": [asdict(verdict) for verdict in verdicts],
    }


def _longest_stall(briefing: Briefing) -> float:
    """How late the machine woke a process that does nothing. It tells whether the run was disturbed."""
    sleep_until(briefing.start)
    longest = 0.0
    for _ in briefing.waits():
        due = time.monotonic() + _NAP
        sleep_until(due)
        longest = max(longest, time.monotonic() - due)
    return longest


def _summarise(verdicts: list[Verdict]) -> Figures:
    """Each worst figure is that of the receiver that is worst by it."""
    return {
        "exact_mean": fmean(verdict.exact for verdict in verdicts),
        "exact_worst": min(verdict.exact for verdict in verdicts),
        "damaged_mean": fmean(verdict.damaged for verdict in verdicts),
        "late_mean": fmean(verdict.late for verdict in verdicts),
        "frozen_worst": max(verdict.frozen for verdict in verdicts),
        "longest_freeze": max(verdict.longest_freeze for verdict in verdicts),
        "psnr_worst": min(verdict.psnr for verdict in verdicts),
    }
