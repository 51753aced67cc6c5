"""The flags that choose a scheduler and its settings."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from layercast.cli.flags.options import Flags, assignment, fraction, given_once, list_of

if TYPE_CHECKING:
    from layercast_sender.schedulers import SchedulerSpec

# None has a default here, so that only one that was typed is warned of when no scheduler takes it.
_SCHEDULER_SETTINGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "threshold": (fraction, "P", "the completion probability that lets a window grow (default: 0.95)"),
    "selection": (str, "HOW", "how ew-idnc and now-idnc pick their XOR: greedy or exact (default: greedy)"),
    "fairness": (fraction, "F", "from 0, the best mean, to 1, the best for the weakest receiver"),
}


def add_scheduler_flags(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("scheduler")
    group.add_argument(
        "--scheduler",
        default=default,
        metavar="NAME",
        help="a built-in, such as adaptive, ew-idnc or now-idnc, or your own as file.py:Name or "
        "package.module:Name (default: %(default)s)",
    )
    add_scheduler_settings(group)


def add_scheduler_settings(group: Flags, *, lists: bool = False) -> None:
    for name, (convert, metavar, purpose) in _SCHEDULER_SETTINGS.items():
        group.add_argument(
            f"--{name}",
            type=list_of(convert) if lists else convert,
            metavar=f"{metavar},..." if lists else metavar,
            help=purpose,
        )
    add_param_flag(group)


def add_param_flag(group: Flags) -> None:
    group.add_argument(
        "--param",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an argument of the scheduler's constructor; may be repeated",
    )


def scheduler_specs(args: argparse.Namespace, names: Sequence[str]) -> list["SchedulerSpec"]:
    """Each with the settings that it takes, and a warning for one that none takes."""
    from layercast_sender.schedulers.parameters import Text
    from layercast_sender.schedulers.registry import SchedulerSpec, warn_of_unused

    params = [(name.removeprefix("params."), Text(text)) for name, text in args.param]
    typed = [(name, value) for name in _SCHEDULER_SETTINGS if (value := vars(args).get(name)) is not None]
    given = given_once([*typed, *params])
    specs = [SchedulerSpec.of(name, given) for name in names]
    warn_of_unused(given, specs)
    return specs


def scheduler_spec(args: argparse.Namespace) -> "SchedulerSpec":
    return scheduler_specs(args, [args.scheduler])[0]
