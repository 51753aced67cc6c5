"""Everything that decides a run. Changes are tied to the video's time, not a clock, so that runs repeat."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from layercast.lab.link import LinkModel
from layercast_common.frozen import Frozen
from layercast_common.loss import LossModel
from layercast_sender.config import SenderConfig
from layercast_sender.schedulers import SchedulerSpec

_ROUNDING = 1e-3


class Spell(NamedTuple):
    """Settings that hold from the first GOP that begins at `at` or later, for one GOP at least."""

    settings: dict[str, Any]
    at: float = 0.0
    until: float | None = None


class Schedule:
    """Follows spells through a run, however long its GOPs turn out. A later spell overrides an earlier."""

    def __init__(self, spells: Sequence[Spell]) -> None:
        self.times = sorted({0.0, *(time for spell in spells for time in (spell.at, spell.until) if time)})
        self._spells, self._starts = spells, (-math.inf, -math.inf)
        self._settings: dict[str, Any] | None = None

    def advance(self, start: float) -> dict[str, Any] | None:
        """The settings for the next GOP, which begins at `start`, unless they are those of the last."""
        (older, before), now, last = self._starts, start + _ROUNDING, self._settings
        self._starts = before, now
        # A spell that is shorter than a GOP ends one GOP after its time has passed.
        if bisect_right(self.times, older) < bisect_right(self.times, now):
            begun = (spell for spell in self._spells if spell.at <= now)
            active = (spell for spell in begun if now < (spell.until or math.inf) or spell.at > before)
            self._settings = {key: value for spell in active for key, value in spell.settings.items()}
        return None if self._settings == last else self._settings


class Conditions(Frozen):
    """What one receiver meets."""

    present: bool = True
    loss: LossModel
    report_loss: float = 0.0
    report_delay: float = 0.0


class ReceiverPlan(Frozen):
    name: str
    loss: LossModel = LossModel()
    spells: tuple[Spell, ...] = ()
    """Of the fields of `LossModel`, and the others of `Conditions`."""

    def under(self, settings: dict[str, Any]) -> Conditions:
        loss = {key: settings.get(key, usual) for key, usual in self.loss}
        return Conditions(loss=LossModel(**loss), **{key: settings[key] for key in settings.keys() - loss})


class Plan(Frozen):
    sender: SenderConfig
    scheduler: SchedulerSpec
    receivers: tuple[ReceiverPlan, ...]
    seed: int = 1
    gops: int | None = None
    """How many to send, repeating the video as needed. None sends until the run or the video ends."""
    patient: bool = False
    """Feed a GOP only once the one before is closed, so that a slow machine costs time and not layers."""
    link: LinkModel = LinkModel()
    link_spells: tuple[Spell, ...] = ()
    """Only a virtual run follows these two."""

    def gop_numbers(self) -> Iterable[int]:
        return itertools.count() if self.gops is None else range(self.gops)
