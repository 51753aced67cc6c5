"""`adaptive` in the slot-level simulator and on the virtual network. docs/adaptive.md holds the results.

python -m benchmarks.adaptive [slots] [links] [audience] [--seed N] [--traces FILE...]
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from layercast.lab.simulator.run import run_gop
from layercast.lab.simulator.setting import Setting
from layercast.lab.traces import read_traces
from layercast.lab.virtual_network import VirtualNetwork
from layercast_common.gop import LayeredGop
from layercast_common.loss import LossModel
from layercast_common.media import open_video, pack, sample_clip
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased, ReceiverEvent
from layercast_sender.config import SenderConfig
from layercast_sender.schedulers import SchedulerSpec

SPREAD = (0.05, 0.35)
SCENARIOS = {
    "paper": (Setting(), 4000),
    "crowd": (Setting(receivers=100, slots=30), 600),
    "sparse": (Setting(report_every=5), 4000),
    "hd": (Setting(receivers=30, slots=100, report_every=20, layers=((33, 12, 13, 14),)), 600),
    "no straggler": (Setting(slots=30), 1000),
    "straggler": (Setting(receivers=16, slots=30, loss=(SPREAD,) * 15 + ((0.9, 0.9),)), 1000),
}
SCHEDULERS = ("adaptive", "ew-idnc", "arq", "block-fec")
SETTLING_SECONDS = 3.0


@dataclass(frozen=True)
class Result:
    mean_layers: float
    min_layers: float
    gops_lost: float
    report_share: float

    def __str__(self) -> str:
        return f"{self.mean_layers:.1f} / {self.min_layers:.1f} / {self.gops_lost:.1f}"


def slots(seed: int, scale: float, names: Sequence[str]) -> None:
    print("| Scenario | Runs | Mean / minimum layers, % |\n|---|---|---|")
    scheduler = SchedulerSpec(name="adaptive").build()
    for name in names:
        setting, runs = SCENARIOS[name]
        runs = round(runs * scale)
        outcomes = [run_gop(setting, setting.draw(seed, run), scheduler).layers for run in range(runs)]
        layers = 25 * np.array(outcomes)[:, : 15 if name == "straggler" else None]
        figures = [layers.mean(axis=1), layers.min(axis=1)]
        shown = " / ".join(f"{each.mean():.1f} ± {each.std() / runs**0.5:.1f}" for each in figures)
        print(f"| {name} | {runs} | {shown} |", flush=True)


def stream(
    gops: Sequence[LayeredGop],
    losses: Sequence[LossModel],
    scheduler: str,
    config: SenderConfig,
    round_trip: float,
    seed: int,
) -> Result:
    network = VirtualNetwork(config, SchedulerSpec(name=scheduler).build(), seed=seed, delay=round_trip / 2)
    layers = np.zeros((len(losses), len(gops)))
    for index, loss in enumerate(losses):

        def note(event: ReceiverEvent, index: int = index) -> None:
            if isinstance(event, GopReleased):
                layers[index, event.gop] = 25 * len(event.layers)

        network.add_receiver(ReceiverConfig(index=index, loss=loss, seed=seed), note)
    network.run_for(SETTLING_SECONDS)
    before = network.sender.status().counters
    for gop in gops:
        network.add_gop(gop)
        network.run_for(gop.duration)
    after = network.sender.status().counters
    network.run_for(config.latency)
    report_bytes, sent_bytes = (after[key] - before[key] for key in ("report_bytes", "bytes_sent"))
    return Result(
        layers.mean(), layers.min(axis=0).mean(), 100 * (layers == 0).mean(), 100 * report_bytes / sent_bytes
    )


def spread(count: int, burst: float = 1) -> list[LossModel]:
    return [LossModel(rate=rate, burst=burst) for rate in np.linspace(*SPREAD, count)]


def links(gops: Sequence[LayeredGop], seed: int, traces: Sequence[str]) -> None:
    cases = {f"Round trip {ms} ms": (spread(8), ms / 1000) for ms in (2, 20, 100)}
    cases["Bursts of 5"] = (spread(8, burst=5), 0.002)
    for source in traces:
        cases[f"Trace {Path(source).name}"] = ([LossModel(trace=link) for link in read_traces(source)], 0.002)
    print(f"| Link | {' | '.join(SCHEDULERS)} |\n|---|{'---|' * len(SCHEDULERS)}")
    for name, (losses, round_trip) in cases.items():
        results = [
            stream(gops, losses, each, SenderConfig(rate=1.2e6), round_trip, seed) for each in SCHEDULERS
        ]
        print(f"| {name} | {' | '.join(map(str, results))} |", flush=True)


def audience(gops: Sequence[LayeredGop], seed: int, receivers: int) -> None:
    print("| Who reports | Mean / minimum layers / GOPs lost, % | Reports, % of bytes sent |\n|---|---|---|")
    for everyone in (False, True):
        config = SenderConfig(rate=1.35e6, everyone_reports=everyone)
        result = stream(gops, spread(receivers), "adaptive", config, 0.002, seed)
        print(
            f"| {'Everyone' if everyone else 'A panel'} | {result} | {result.report_share:.1f} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["slots", "links", "audience"])
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the runs and the GOPs")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--receivers", type=int, default=250)
    parser.add_argument("--traces", nargs="+", default=[], help="FILE#column=value: one receiver a link")
    args = parser.parse_args()
    with open_video(sample_clip()) as video:
        clip = [pack(gop) for gop in video]
    gops = [clip[number % len(clip)] for number in range(round(120 * args.scale))]
    if "slots" in args.parts:
        slots(args.seed, args.scale, args.scenarios)
    if "links" in args.parts:
        links(gops, args.seed, args.traces)
    if "audience" in args.parts:
        audience(gops[: len(gops) // 2], args.seed, args.receivers)


if __name__ == "__main__":
    main()
