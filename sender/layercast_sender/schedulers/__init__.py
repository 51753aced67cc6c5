"""Schedulers name the packet for each slot. `SchedulerSpec` builds one from its name."""

from layercast_sender.schedulers.api import Scheduler, ask
from layercast_sender.schedulers.registry import NAMES, SchedulerSpec

__all__ = ["NAMES", "Scheduler", "SchedulerSpec", "ask"]
