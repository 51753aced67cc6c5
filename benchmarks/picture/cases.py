"""The networks of the picture race. Times are seconds from the start of the video."""

from dataclasses import dataclass

from layercast_common.loss import spaced

LINK = 1e6
ROOM_SIZE = 8
"""The receivers that the mean and the worst are taken over. A ninth is judged apart."""

_LOSSY, _QUIET = tuple(spaced(0.05, 0.35, ROOM_SIZE)), tuple(spaced(0.01, 0.05, ROOM_SIZE))


@dataclass(frozen=True)
class Case:
    title: str
    losses: tuple[float, ...] = _LOSSY
    loss_steps: tuple[tuple[float, tuple[float, ...]], ...] = ()
    bottleneck: bool = False
    """The link's rate is that of a queue beyond the sender's interface, and the sender is not told it."""
    halved: tuple[float, float] | None = None
    """From when until when the bottleneck has half its rate."""
    tcp: bool = False
    join: float | None = None
    """When the ninth receiver starts."""
    peers: bool = False
    """Whether NORM and RIST run it too."""


CASES = {
    "room": Case("5-35% loss", peers=True),
    "quiet": Case("1-5% loss", _QUIET, peers=True),
    "steps": Case("Loss steps", _QUIET, loss_steps=((9, _LOSSY), (17, _QUIET))),
    "bottleneck": Case("No --rate", bottleneck=True),
    "halving": Case("Link halves", bottleneck=True, halved=(7, 13)),
    "tcp": Case("Beside TCP", bottleneck=True, tcp=True),
    "joiner": Case("A joiner", (*_LOSSY, 0.2), join=12),
    "ninth": Case("A ninth at 65%", (*_LOSSY, 0.65), peers=True),
}
