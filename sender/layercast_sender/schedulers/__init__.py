"""Schedulers name the packet for each slot.

Start with `api` and `view`, which are all that one has to know. `registry` builds one from its name,
with `parameters` for its constructor, and `plug_ins` and `own_code` for a user's own.
`idnc/` and `rlnc/` are the paper's, `baselines` the textbook's, and `adaptive/` the default.
"""

from layercast_sender.schedulers.api import GuardedScheduler, Scheduler
from layercast_sender.schedulers.registry import NAMES, SchedulerSpec

__all__ = ["NAMES", "GuardedScheduler", "Scheduler", "SchedulerSpec"]
