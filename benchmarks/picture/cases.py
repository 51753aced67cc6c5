"""The networks of the picture race. Times are seconds from the start of the video."""

from dataclasses import dataclass
from functools import partial

from benchmarks.harness.air import Air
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
    runs: int = 1
    """Unless `--runs` is given."""
    air: Air | None = None
    """Simulated Wi-Fi between the sender and the receivers."""
    no_flags: bool = False
    """Nothing but the air limits the sender, and it is told nothing."""
    unicast: bool = False
    """Each receiver gets a copy, and each copy has the link's rate."""


CASES = {
    "room": Case("5-35% loss", peers=True, runs=3),
    "quiet": Case("1-5% loss", _QUIET, peers=True),
    "steps": Case("Loss steps", _QUIET, loss_steps=((9, _LOSSY), (17, _QUIET))),
    "bottleneck": Case("No --rate", bottleneck=True),
    "halving": Case("Link halves", bottleneck=True, halved=(7, 13)),
    "tcp": Case("Beside TCP", bottleneck=True, tcp=True),
    "joiner": Case("A joiner", (*_LOSSY, 0.2), join=12),
    "ninth": Case("A ninth at 65%", (*_LOSSY, 0.65), peers=True, runs=3),
}

WEAK_CASES = {
    f"ninth-{percent}": Case(f"A ninth at {percent}%", (*_LOSSY, percent / 100), peers=True)
    for percent in (35, 45, 55, 65, 75, 90)
}
"""Those of `--weak`."""

_on_air = partial(Case, losses=(0,) * ROOM_SIZE, peers=True)
WIFI_CASES = {
    **{f"wifi-{mbits}": _on_air(f"Multicast at {mbits} Mbit/s", air=Air(mbits)) for mbits in (6, 24, 54)},
    "wifi-dtim": _on_air("Multicast at 24 Mbit/s, DTIM 2", air=Air(24, dtim=2)),
    "wifi-unicast": _on_air("Unicast", air=Air(6), unicast=True),
    **{
        f"wifi-no-flags-{mbits}": _on_air(
            f"No flags, {mbits} Mbit/s", air=Air(mbits), no_flags=True, peers=False
        )
        for mbits in (1, 6)
    },
}
"""Those of `benchmarks.wifi`."""

ALL_CASES = CASES | WEAK_CASES | WIFI_CASES
