"""The flags that say how fast and how soon a sender sends."""

import argparse

from layercast.cli.flags import options
from layercast_common.limits import MAX_LATENCY, MIN_DELAY
from layercast_sender.config import MAX_SLOTS, USUAL_LOSS


def add_pace_flags(parser: argparse.ArgumentParser) -> None:
    add = add_shared_flags(
        parser,
        rate="what the link is found to carry",
        slots="none",
        latency="500ms, or more if the path needs it",
    ).add_argument
    add("--fixed-slots", action="store_true", help="under --rate, let no GOP use another's share of the time")
    add("--feedback", choices=("periodic", "lockstep"), default="periodic", help="default: %(default)s")
    add(
        "--assumed-loss",
        type=options.fraction,
        metavar="P",
        help="the loss to protect against while nobody reports, as on a one-way link; "
        f"implies --closed-gops (default: {USUAL_LOSS})",
    )


def add_shared_flags(
    parser: argparse.ArgumentParser, *, rate: str, slots: str, latency: str
) -> options.Flags:
    """Those that the demo has too. The words name the command's defaults."""
    group = parser.add_argument_group("pace")
    pace, time = (group.add_mutually_exclusive_group().add_argument for _ in range(2))
    pace("--rate", type=options.rate, help=f"a cap on all that is emitted, such as 1350k (default: {rate})")
    pace(
        "--slots",
        type=options.whole_number(1, MAX_SLOTS),
        metavar="N",
        help=f"video packets a GOP, as in the paper (default: {slots})",
    )
    complaint = "is out of range; give 50ms to 30s, such as 100ms"
    time(
        "--delay",
        type=options.checked(options.duration, lambda delay: MIN_DELAY <= delay <= MAX_LATENCY, complaint),
        metavar="TIME",
        help="from a picture's capture until receivers put it out, such as 100ms; more gives a better "
        "picture (default: 100ms for the screen and cameras, and else about 800ms)",
    )
    time(
        "--latency",
        type=options.duration,
        metavar="TIME",
        help=f"from a GOP being encoded to its deadline (default: {latency})",
    )
    add = group.add_argument
    add("--closed-gops", action="store_true", help="put a key picture in every GOP, in place of a chain")
    add(
        "--small-picture",
        choices=("auto", "on", "off"),
        default="auto",
        help="a second, small encode for receivers that cannot keep up (default: while one needs it)",
    )
    return group
