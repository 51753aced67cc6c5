"""One run of one contender in one case at one link rate."""

import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.contenders import layercast, norm, rist, udp
from benchmarks.contenders.plan import LATENCY, Contender, Plan, Settings
from benchmarks.harness.lan import Network
from benchmarks.harness.playback import GOP_SECONDS
from benchmarks.harness.processes import SECOND, Worker, stalls
from benchmarks.race.cases import CASES
from benchmarks.race.judge import Judge, Verdict

CONTENDERS = {
    "layercast": Contender(layercast.send, layercast.record),
    "norm": Contender(norm.send, norm.receive),
    "rist": Contender(rist.send, rist.receive),
    "udp": Contender(udp.send, udp.receive),
}
GRACE = 0.01
"""For timers. A picture is in time if it is handed over within this, the latency and the link's delay."""

_JOIN_SECONDS, _JOIN_SECONDS_EACH = 1.5, 0.04

Figures = dict[str, Any]


@dataclass(frozen=True)
class Run:
    case: str
    contender: str
    mbits: float
    settings: Settings = field(default_factory=dict)
    number: int = 1


def measure(run: Run, judge: Judge, video: Path, network: Network) -> Figures:
    """`video` holds the judge's clip."""
    clip, case, contender = judge.clip, CASES[run.case], CONTENDERS[run.contender]
    _, sender, receivers = network
    link, settings = run.mbits * 1e6, run.settings
    if run.contender == "layercast":
        settings = {"rate": round(link * layercast.SHARE), "wait-for": len(receivers), **settings}
    plan = Plan(video, clip.batches, clip.seconds, link, [host.address for host in receivers], settings)
    if case.burst > 1:
        network.set_bursts(case.all_losses, case.burst, run.number)
    sender.set_rate(link)
    before = sender.traffic()
    with ExitStack() as stack:
        listening = [
            stack.enter_context(Worker(host, contender.receiver(place), SECOND))
            for place, host in enumerate(receivers)
        ]
        sending = stack.enter_context(Worker(sender, contender.send))
        watching = stack.enter_context(Worker(sender, _longest_stall))
        plan = replace(plan, start=time.monotonic() + _JOIN_SECONDS + _JOIN_SECONDS_EACH * len(receivers))
        for worker in listening:
            worker.begin(replace(plan, batches=[]))
        sending.begin(plan)
        watching.begin(plan)
        stall = watching.result(clip.seconds)
        start = sending.result().start
        sender_cores = sending.cpu_seconds / clip.seconds
        arrivals = [worker.result() for worker in listening]
    mbits = {way: (now["bytes"] - before[way]["bytes"]) * 8e-6 for way, now in sender.traffic().items()}
    first = start + LATENCY + case.round_trip / 2 + GRACE
    deadlines = [first + number * GOP_SECONDS for number in range(len(clip.gops))]
    verdicts = [judge.verdict(each, deadlines) for each in arrivals[: case.receivers]]
    return {
        **_summarise(verdicts),
        "sent_mbits": mbits["tx"] / clip.seconds,
        "feedback_mbits": mbits["rx"] / clip.seconds,
        "sender_cores": sender_cores,
        "stall": stall,
        "receivers": [asdict(verdict) for verdict in verdicts],
    }


def _longest_stall(plan: Plan) -> float:
    return max(stalls(plan.start, plan.end))


def _summarise(verdicts: list[Verdict]) -> Figures:
    """Each worst figure is that of the receiver that is worst by it."""
    return {
        "exact_mean": fmean(verdict.exact for verdict in verdicts),
        "exact_worst": min(verdict.exact for verdict in verdicts),
        "damaged_mean": fmean(verdict.damaged for verdict in verdicts),
        "late_mean": fmean(verdict.late for verdict in verdicts),
        "frozen_worst": max(verdict.frozen for verdict in verdicts),
        "longest_gap": max(verdict.longest_gap for verdict in verdicts),
        "psnr_worst": min(verdict.psnr for verdict in verdicts),
    }
