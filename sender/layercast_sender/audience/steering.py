"""Setting the injected loss of the receivers that allow it.

Such a receiver states its injection every second, past the loss that it injects, so it can be reached even at
100%. An order repeats until the receiver states its number.
"""

from dataclasses import dataclass, replace

from layercast_common.errors import LayercastError
from layercast_common.loss import LossModel
from layercast_common.protocol.handshake import Injection
from layercast_common.protocol.messages import Address
from layercast_sender.audience.health import Health
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.events import MemberStatus

_SILENT_SECONDS = 5.0


@dataclass(slots=True)
class _Steered:
    member: Member
    wanted: Injection
    confirmed: int
    heard: float


class Steering:
    def __init__(self, audience: Audience) -> None:
        self._audience = audience
        self._steered: dict[int, _Steered] = {}

    def note(self, stated: Injection, address: Address, now: float) -> None:
        audience, known = self._audience, self._steered.get(stated.receiver)
        member = audience.members.get(stated.receiver) or audience.away.get(stated.receiver)
        if member is not None and member.address == address:
            wanted = known.wanted if known and known.wanted.order > stated.order else stated
            self._steered[member.id] = _Steered(member, wanted, stated.order, now)

    def set_loss(self, receiver: int, model: LossModel) -> None:
        if (steered := self._steered.get(receiver)) is None:
            raise LayercastError("that receiver does not accept steering; start it with --controls")
        change = {"order": steered.wanted.order + 1, "loss": model.mean_rate, "burst": model.burst}
        steered.wanted = steered.wanted.model_copy(update=change)

    def review(self, now: float) -> list[tuple[Injection, Address]]:
        """The orders to send now."""
        self._steered = {
            key: each for key, each in self._steered.items() if now - each.heard < _SILENT_SECONDS
        }
        waiting = (each for each in self._steered.values() if each.wanted.order > each.confirmed)
        return [(each.wanted, each.member.address) for each in waiting]

    def statuses(self, health: Health) -> tuple[MemberStatus, ...]:
        """Of the members, and of those who have expired only because of the loss that they inject."""
        audience = self._audience
        rows = {key: health.status_of(member) for key, member in audience.members.items()}
        for key, steered in self._steered.items():
            if key in audience.away:
                rows[key] = replace(health.silent_status_of(steered.member), loss=1.0, loss_is_assumed=False)
            if key in rows:
                injected = steered.wanted.loss, steered.wanted.burst
                rows[key] = replace(rows[key], controls=True, injected=injected)
        return tuple(sorted(rows.values(), key=lambda row: row.index))
