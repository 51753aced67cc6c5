"""One run on real sockets. It only captures: judging would take the processor from the runs beside it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.contenders import layercast, norm, rist
from benchmarks.contenders.plan import LATENCY, Batch, Contender, Plan, Sent, Settings
from benchmarks.harness import air, bottleneck, lan
from benchmarks.harness.playback import GOP_SECONDS, Arrival
from benchmarks.harness.processes import FIRST, SECOND, Worker, sleep_until, stalls
from benchmarks.picture.cases import ALL_CASES, LINK, ROOM_SIZE, Case
from benchmarks.picture.judge import in_decode_order
from benchmarks.picture.sources import SECONDS, Source
from testkit.namespaces import Host

CONTENDERS = {
    "layercast": Contender(layercast.send, layercast.receive),
    "norm": Contender(norm.send, norm.receive),
    "rist": Contender(rist.send, rist.receive),
}
_JOIN_SECONDS = 1.8
_GOLDEN = 0.618

Counts = list[tuple[float, float]]
"""Times, and the bytes counted by each."""


@dataclass(frozen=True)
class Run:
    contender: str
    source: Source
    case: str
    settings: Settings = field(default_factory=dict)
    number: int = 1

    @property
    def network(self) -> Case:
        return ALL_CASES[self.case]


class Capture(NamedTuple):
    """Times are seconds from the first GOP being encoded."""

    arrivals: list[list[Arrival]]
    """Each receiver's whole pictures, in decode order."""
    sent: Counts
    passed: Counts
    """Through the bottleneck, or else as `sent`."""
    tcp: Counts
    changes: list[float]
    """When each loss step or change of rate was made, or the joiner started."""
    stall: float
    lag: float
    readings: tuple[air.Reading, ...] = ()
    """Of the simulated air."""


def capture(run: Run, batches: list[Batch], settings: Settings) -> Capture:
    """`batches` and `settings` are for a peer's transport."""
    case, contender = run.network, CONTENDERS[run.contender]
    link = LINK * (len(case.losses) if case.unicast else 1)
    if run.contender == "layercast" and not (case.bottleneck or case.no_flags):
        settings = {"rate": round(link * layercast.SHARE), "latency": LATENCY}
    if case.unicast:
        settings = {**settings, "unicast": 1}
    with lan.build(case.losses) as network, ExitStack() as stack:
        workers: list[Worker[Plan, Any]] = []

        def add(host: Host, job: Callable[[Plan], Any], nice: int = FIRST) -> Worker[Plan, Any]:
            workers.append(stack.enter_context(Worker(host, job, nice)))
            return workers[-1]

        if case.bottleneck:
            bottleneck.insert(network, LINK)
        elif not case.no_flags:
            network.sender.set_rate(link)
        readings = stack.enter_context(air.carrying(network, case.air, run.number)) if case.air else []
        # Each run meets another moment of a GOP.
        join = case.join and case.join + run.number * _GOLDEN % 1 * GOP_SECONDS
        listening = [
            add(host, partial(_receive, contender, place, join if place >= ROOM_SIZE else None), SECOND)
            for place, host in enumerate(network.receivers)
        ]
        sending = add(network.sender, lambda plan: contender.send(replace(plan, batches=batches)))
        watching = add(network.sender, partial(_watch, "eth0"))
        passing = add(network.switch, partial(_watch, bottleneck.LINK)) if case.bottleneck else None
        changing = add(network.sender, partial(_change, case, network))
        downloading = None
        if case.tcp:
            flow = bottleneck.TcpFlow(network)
            add(flow.server, lambda plan: flow.serve(plan.end), SECOND)
            downloading = add(flow.client, lambda plan: flow.download(plan.start, plan.end), SECOND)
        addresses = [host.address for host in network.receivers]
        start = time.monotonic() + _JOIN_SECONDS
        plan = Plan(run.source.path, [], SECONDS, link, addresses, settings, start, network.sender.address)
        for worker in workers:
            worker.begin(plan)
        stall, sent = watching.result(SECONDS)
        stream: Sent = sending.result()
        changes = [plan.start + join] if join else changing.result()
        passed, tcp = passing.result()[1] if passing else sent, downloading.result() if downloading else []
        heard = [worker.result() for worker in listening]

    # Receivers hold mostly the same bytes, which are then stored once.
    known: dict[bytes, bytes] = {}
    arrivals = [
        [
            Arrival(time - stream.start, number, known.setdefault(data, data))
            for time, number, data in pictures
        ]
        for pictures in (in_decode_order(each, batches) if batches else each for each in heard)
    ]
    sent, passed, tcp = (
        [(time - stream.start, count) for time, count in each] for each in (sent, passed, tcp)
    )
    changes = [time - stream.start for time in changes]
    on_air = tuple(each._replace(time=each.time - stream.start) for each in readings)
    return Capture(arrivals, sent, passed, tcp, changes, stall, stream.lag, on_air)


def _receive(contender: Contender, place: int, join: float | None, plan: Plan) -> list[Arrival]:
    if join:
        sleep_until(plan.start + join)
    return contender.receive(plan, place)


def _change(case: Case, network: lan.Network, plan: Plan) -> list[float]:
    steps = [(moment, partial(network.set_losses, losses)) for moment, losses in case.loss_steps]
    for moment, rate in zip(case.halved or (), (LINK / 2, LINK), strict=False):
        steps.append((moment, partial(bottleneck.set_rate, network, rate)))
    times = []
    for moment, step in steps:
        sleep_until(plan.start + moment)
        step()
        times.append(time.monotonic())
    return times


def _watch(interface: str, plan: Plan) -> tuple[float, Counts]:
    """The machine's longest stall, and the bytes that have left by the interface."""
    longest, counts = 0.0, []
    for stall in stalls(plan.start, plan.end):
        longest = max(longest, stall)
        line = Path("/proc/thread-self/net/dev").read_text().partition(f"{interface}:")[2]
        counts.append((time.monotonic(), float(line.split()[8])))
    return longest, counts
