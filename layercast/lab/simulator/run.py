"""One GOP, slot by slot. The view is kept as the live sender keeps it."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass

from layercast.lab.simulator.setting import Draw, Setting
from layercast.lab.simulator.subspace import Subspace
from layercast_common.bitset import first, unbroken_run
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers import GuardedScheduler, Scheduler
from layercast_sender.schedulers.view import GopView


@dataclass(frozen=True, slots=True)
class Outcome:
    layers: list[int]
    """How many layers each receiver decoded."""
    sent: list[Packet]


def run_gop(setting: Setting, draw: Draw, scheduler: Scheduler) -> Outcome:
    view = GopView(draw.layer_ends, draw.believed_loss)
    receivers = [Subspace(view.packet_count) for _ in draw.links]
    feedback = _Feedback(setting, draw, view, receivers)
    everything, guarded = first(view.packet_count), GuardedScheduler(scheduler)
    for elapsed in range(setting.slots):
        view.slots_left = setting.slots - elapsed
        packet = guarded.next_packet(view)
        slot = len(view.sent)
        if packet is not None:
            view.sent.append(packet)
            for receiver, link in zip(receivers, draw.links, strict=True):
                if packet.members & ~receiver.held and not link.erased(draw.run, slot):
                    receiver.add(packet, slot)
        elif min(view.reported_slots) == slot:
            break  # The scheduler waits to know more, and there is nothing more to know.
        feedback.end_slot(elapsed)
        if min(view.reported_held) == everything:
            break
    layers = [bisect_right(draw.layer_ends, unbroken_run(receiver.held)) for receiver in receivers]
    return Outcome(layers, view.sent)


def ceiling(setting: Setting, draw: Draw) -> Outcome:
    """What no scheduler can beat: every packet that a receiver hears is the next one that it needs."""
    heard = [sum(not link.erased(draw.run, slot) for slot in range(setting.slots)) for link in draw.links]
    return Outcome([bisect_right(draw.layer_ends, count) for count in heard], [])


class _Feedback:
    """The way back: reports are made at the end of a slot, and may be lost or arrive later."""

    def __init__(self, setting: Setting, draw: Draw, view: GopView, receivers: list[Subspace]) -> None:
        self._setting, self._draw, self._view, self._receivers = setting, draw, view, receivers
        self._in_flight: deque[tuple[int, int, list[tuple[int, int, int]]]] = deque()

    def end_slot(self, elapsed: int) -> None:
        every, lossy = self._setting.report_every, self._draw.report_links
        if every and (elapsed + 1) % every == 0:
            reports = [
                (number, receiver.held, receiver.pivots)
                for number, receiver in enumerate(self._receivers)
                if not (lossy and lossy[number].erased(self._draw.run, elapsed))
            ]
            self._in_flight.append((elapsed + self._setting.report_delay, len(self._view.sent), reports))
        if self._in_flight and self._in_flight[0][0] == elapsed:
            _, slots, reports = self._in_flight.popleft()
            for number, held, pivots in reports:
                self._view.record_report(number, held, pivots, slots)
