"""The settings of `send`, as flags or as arguments in Python. Each goes to the field that has its name."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

from layercast_sender.config import SenderConfig
from layercast_sender.io.access import Access
from layercast_sender.io.broadcast import Broadcast
from layercast_sender.media.options import VideoOptions
from layercast_sender.schedulers import Scheduler

_OF_THE_BROADCAST = ("duration", "live", "small_picture", "name", "interface", "ttl", "dscp", "port")


def takes_screen(settings: Mapping[str, Any]) -> bool:
    """Naming a part of the screen is enough."""
    return settings["screen"] or any(settings[part] is not None for part in ("monitor", "region", "window"))


def open_broadcast(
    source: str | os.PathLike[str], url: str | None, scheduler: Scheduler, settings: Mapping[str, Any]
) -> Broadcast:
    """A setting of None keeps its default. One that no field is named after is the caller's own."""
    given = {name: value for name, value in settings.items() if value is not None}
    given["screen"] = takes_screen(settings)
    given["may_take_latency"] = "delay" not in given and "latency" not in given
    # A receiver that is not heard could not have a chain mended.
    closed_gops = given.get("closed_gops", False) or "assumed_loss" in given

    def take(names: Iterable[str]) -> dict[str, Any]:
        return {name: given.pop(name) for name in names if name in given}

    # The video's options come last: those that share a name with the others, the broadcast fills in.
    own, config = take(_OF_THE_BROADCAST), SenderConfig(**take(SenderConfig.model_fields))
    access = Access(**take(field.name for field in dataclasses.fields(Access)))
    video = VideoOptions(**take(field.name for field in dataclasses.fields(VideoOptions)))
    return Broadcast(source, url, config, scheduler, video, access=access, closed_gops=closed_gops, **own)
