"""How a call names its schedulers."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from layercast_sender.schedulers import Scheduler

Choice: TypeAlias = str | Scheduler | Callable[..., Scheduler]
"""A name, an object or a class."""
Choices: TypeAlias = Choice | Sequence[Choice] | Mapping[str, Choice]
"""The keys of a mapping are what results call them."""


def as_several(choices: Choices) -> Sequence[object] | Mapping[str, object]:
    if isinstance(choices, str):
        return [name.strip() for name in choices.split(",")]
    if isinstance(choices, list | tuple | Mapping) and not hasattr(choices, "next_packet"):
        return choices
    return [choices]
