"""A scenario's timeline in words, under the letters that mark it in the plots."""

from collections.abc import Iterator
from dataclasses import dataclass
from string import ascii_uppercase

from layercast.lab.experiment.scenario import Impairments, Scenario, TimelineEntry
from layercast_common.units import spell_rate


@dataclass(frozen=True, slots=True)
class Marker:
    time: float
    mark: str
    """Empty where there are too many to draw."""
    text: str


def changes_of(scenario: Scenario, duration: float) -> list[Marker]:
    """One for each time at which something begins or ends."""
    by_time: dict[float, list[str]] = {}
    for entry in sorted(scenario.timeline, key=lambda entry: entry.at):
        for time, text in _moments(entry):
            if time < duration:
                by_time.setdefault(round(time, 3), []).append(text)
    marks = ascii_uppercase if len(by_time) <= len(ascii_uppercase) else ""
    return [
        Marker(time, marks[number : number + 1], " ".join(by_time[time]))
        for number, time in enumerate(sorted(by_time))
    ]


def start_of(scenario: Scenario) -> str:
    groups = []
    for group, names in zip(scenario.receivers, scenario.members(), strict=True):
        who = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        groups.append(f"{who}: {', '.join(_conditions(group)) or 'no loss'}.")
    return " ".join([*groups, *_path(scenario)])


def _path(scenario: Scenario) -> Iterator[str]:
    link = scenario.link
    if link.bottleneck:
        yield f"The path carries {spell_rate(link.bottleneck)}."
    if link.shared_loss:
        yield f"{_percent(link.shared_loss)} of the packets reach nobody."
    if link.dtim:
        yield f"Packets are held, and released every {1000 * link.dtim:g} ms."
    if link.jitter:
        yield f"Each packet is delayed by up to {1000 * link.jitter:g} ms."


def _moments(entry: TimelineEntry) -> Iterator[tuple[float, str]]:
    who = ", ".join(entry.receivers) if entry.receivers else "Everyone"
    if entry.action:
        action, undone = ("joins", "leaves") if entry.action == "join" else ("leaves", "returns")
        yield from _spell(entry, f"{who} {action}.", f"{who} {undone}.")
    if conditions := ", ".join(_conditions(entry)):
        yield from _spell(entry, f"{who}: {conditions}.", f"{who}: end of {conditions}.")
    if entry.bottleneck:
        rate = spell_rate(entry.bottleneck)
        yield from _spell(entry, f"The path carries {rate}.", f"End of the path's {rate}.")
    if entry.outage:
        yield entry.at, f"{who}: an outage, in which nothing gets through."
        yield entry.at + entry.outage, f"{who}: end of the outage."


def _spell(entry: TimelineEntry, start: str, end: str) -> Iterator[tuple[float, str]]:
    yield entry.at, start
    if entry.until is not None:
        yield entry.until, end


def _conditions(source: Impairments) -> Iterator[str]:
    if source.loss is not None:
        yield f"{' to '.join(map(_percent, dict.fromkeys(source.loss)))} loss"
    if source.burst is not None:
        yield f"losses in bursts of {source.burst:g}" if source.burst > 1 else "independent losses"
    if source.trace is not None:
        yield f"losses replayed from {source.trace}"
    if source.report_loss is not None:
        yield f"{_percent(source.report_loss)} of reports lost"
    if source.report_delay is not None:
        yield f"reports {1000 * source.report_delay:g} ms late"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
