"""The audiences of the transport race."""

from dataclasses import dataclass

from layercast_common.loss import spaced

_STRAGGLER_LOSS = 0.9


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    receivers: int = 8
    """Those that are judged. A straggler comes on top."""
    straggler: bool = False
    burst: float = 1
    round_trip: float = 0

    @property
    def losses(self) -> list[float]:
        return spaced(0.05, 0.35, self.receivers)

    @property
    def all_losses(self) -> list[float]:
        return self.losses + [_STRAGGLER_LOSS] * self.straggler


CASES = {
    case.name: case
    for case in (
        Case("room", "8 receivers"),
        Case("straggler", "A ninth at 90% loss", straggler=True),
        Case("bursts", "Bursts of 5", burst=5),
        Case("crowd", "50 receivers", receivers=50),
        Case("far", "50 ms round trip", round_trip=0.05),
    )
}
