"""What is measured. A figure takes samples from each run, and the mean of those is the run's value.

Runs are independent, while the receivers of one run are not. So intervals rest on the runs' values, and
distributions on the samples.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from layercast.lab.simulator.run import Outcome
from layercast.lab.statistics import estimate
from layercast_common.bitset import first, unbroken_run


def _layers(run: Outcome) -> list[float]:
    return [100 * layers / len(run.layer_ends) for layers in run.layers]


def _completion(run: Outcome) -> list[float]:
    everything = first(run.layer_ends[-1])
    return [next((number for number, slot in enumerate(run.slots, 1) if min(slot.held) == everything), inf)]


def _decoding_delays(run: Outcome) -> list[int]:
    everything, before = first(run.layer_ends[-1]), [0] * len(run.slots[0].held)
    delays = before.copy()
    for _, hearers, held, _, _ in run.slots:
        for receiver in hearers:
            if held[receiver] == before[receiver] != everything:
                delays[receiver] += 1
        before = held
    return delays


def _in_order_delays(run: Outcome) -> list[float]:
    """For each receiver and packet, the slot after which it and all before it are decoded."""
    delays: list[float] = []
    for history in zip(*(slot.held for slot in run.slots), strict=True):
        delivered = 0
        for number, held in enumerate(history, 1):
            if held >> delivered & 1:
                earlier, delivered = delivered, unbroken_run(held)
                delays += [number] * (delivered - earlier)
        delays += [inf] * (run.layer_ends[-1] - delivered)
    return delays


class Figure(NamedTuple):
    title: str
    samples: Callable[[Outcome], Sequence[float]]
    """Infinite for what has not happened by the deadline."""


FIGURES = {
    "mean_layers_pct": Figure("Mean decoded layers (%)", _layers),
    "min_layers_pct": Figure("Minimum decoded layers (%)", lambda run: [min(_layers(run))]),
    "packets_per_gop": Figure("Packets sent", lambda run: [len(run.sent)]),
    "completion_slots": Figure("Completion time (slots)", _completion),
    "decoding_delay": Figure("Decoding delay (packets)", _decoding_delays),
    "in_order_delay": Figure("In-order delay (slots)", _in_order_delays),
    "reports_per_gop": Figure("Reports", lambda run: [sum(len(slot.reporters) for slot in run.slots)]),
    "decision_us": Figure(
        "Time per decision (µs)", lambda run: [float(f"{1e6 * s.seconds:.2g}") for s in run.slots]
    ),
}
TIMED = "decision_us"
"""The one figure that a seed does not fix, and so is measured only on request."""


def interval_key(figure: str) -> str:
    return f"{figure.removesuffix('_pct')}_ci95"


class Estimates(BaseModel):
    """`*_ci95` is half the width of a 95% interval. A delay is None unless every run finished."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    mean_layers_pct: float
    mean_layers_ci95: float | None
    min_layers_pct: float
    min_layers_ci95: float | None
    packets_per_gop: float
    packets_per_gop_ci95: float | None = None
    completion_slots: float | None = None
    completion_slots_ci95: float | None = None
    decoding_delay: float | None = None
    decoding_delay_ci95: float | None = None
    in_order_delay: float | None = None
    in_order_delay_ci95: float | None = None
    reports_per_gop: float | None = None
    reports_per_gop_ci95: float | None = None
    decision_us: float | None = None
    decision_us_ci95: float | None = None


def estimates(by_run: Mapping[str, ArrayLike]) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for figure, values in by_run.items():
        if np.isfinite(values).all():
            mean, interval = estimate(values)
            found |= {figure: round(mean, 4), interval_key(figure): interval and round(interval, 4)}
    return found


class ReceiverSummary(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    mean_layers_pct: float


class Summary(Estimates):
    completed_pct: float | None = None
    """The runs in which every receiver had every packet by the deadline."""
    histogram: list[float]
    """The percentage of receivers that decoded 0 layers, 1 layer, and so on."""
    receivers: list[ReceiverSummary]
    distributions: dict[str, list[tuple[float, float]]] = Field(default={}, repr=False)
    """For each figure, its values with the percentage of samples that are no larger."""


@dataclass(slots=True)
class Tally:
    """Runs that follow each other."""

    by_run: dict[str, list[float]] = field(default_factory=partial(defaultdict, list))
    samples: dict[str, Counter[float]] = field(default_factory=partial(defaultdict, Counter))
    layers: list[list[int]] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    """If they are to be kept."""

    def count(self, outcome: Outcome, figures: Iterable[str]) -> None:
        self.layers.append(outcome.layers)
        for figure in figures:
            samples = FIGURES[figure].samples(outcome)
            self.by_run[figure].append(sum(samples) / len(samples))
            self.samples[figure].update(samples)

    def extend(self, later: "Tally") -> None:
        self.layers += later.layers
        self.outcomes += later.outcomes
        for figure, values in later.by_run.items():
            self.by_run[figure] += values
            self.samples[figure].update(later.samples[figure])

    def summary(self, layer_count: int) -> Summary:
        layers = np.array(self.layers)
        shares = 100 * np.bincount(layers.ravel(), minlength=layer_count + 1) / layers.size
        return Summary(
            **estimates(self.by_run),
            completed_pct=round(100 * np.isfinite(self.by_run["completion_slots"]).mean(), 4),
            histogram=shares.round(4).tolist(),
            receivers=[{"mean_layers_pct": each} for each in (100 * layers.mean(0) / layer_count).round(4)],
            distributions={figure: _cumulative(counts) for figure, counts in self.samples.items()},
        )


def _cumulative(counts: Counter[float]) -> list[tuple[float, float]]:
    values = sorted(counts.keys() - {inf})
    shares = 100 * np.cumsum([counts[value] for value in values]) / counts.total()
    return [(round(value, 4), round(share, 4)) for value, share in zip(values, shares, strict=True)]
