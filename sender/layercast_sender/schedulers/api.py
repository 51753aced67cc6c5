"""The one protocol that every scheduler follows, and the guard through which it is called."""

from typing import Protocol

from layercast_common.coding.packet import Coding, Packet
from layercast_common.errors import LayercastError, SchedulerError
from layercast_sender.schedulers.view import GopView


class Scheduler(Protocol):
    def next_packet(self, view: GopView) -> Packet | None:
        """Name the packet for this slot, or None when nothing is worth sending until more is known."""


def ask(scheduler: Scheduler, view: GopView) -> Packet | None:
    """Call a scheduler that may be a user's own, and blame it by name when it misbehaves."""
    name = type(scheduler).__name__
    try:
        packet = scheduler.next_packet(view)
    except LayercastError:
        raise
    except Exception as error:
        raise _blame(name, error) from error
    if packet is None:
        return None
    if not (isinstance(packet, Packet) and type(packet.members) is int and isinstance(packet.coding, Coding)):
        raise SchedulerError(f"scheduler {name} returned {packet!r}; return a layercast.Packet or None")
    if packet.members <= 0:
        raise SchedulerError(f"scheduler {name} named an empty packet; return None to send nothing")
    if packet.members >> view.packet_count:
        raise SchedulerError(
            f"scheduler {name} named packet {packet.members.bit_length() - 1}, "
            f"but this GOP has packets 0 to {view.packet_count - 1}"
        )
    return packet


def ask_rider(scheduler: Scheduler, view: GopView, packet: Packet, following: GopView) -> int:
    """The packets of the following GOP that a scheduler with a `rider` method adds to `packet`."""
    name, choose = type(scheduler).__name__, getattr(scheduler, "rider", None)
    try:
        members = choose(view, packet, following) if choose else 0
    except Exception as error:
        raise _blame(name, error) from error
    if type(members) is not int or members >> following.packet_count:
        raise SchedulerError(f"scheduler {name} gave the rider {members!r}; give a set of the next GOP")
    return members


def _blame(name: str, error: Exception) -> SchedulerError:
    return SchedulerError(f"scheduler {name} raised {type(error).__name__}: {error}")
