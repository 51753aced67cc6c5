"""A chain whose bitrate gives way to repair: everybody gets all that it can use, oldest GOP first.

A GOP that is a few slots late costs a picture or two, and one that is shed costs most of them. So there is
nothing to weigh until the link is well behind, and only then does the GOP get a plan.
"""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from layercast_common.bitset import first
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.combination import plainest
from layercast_sender.schedulers.adaptive.forecast import Forecast
from layercast_sender.schedulers.adaptive.whole_gop import Needs, whole_gop_needs
from layercast_sender.schedulers.view import ChainView, GopView, SharedAirtime


def applies(view: GopView) -> bool:
    """Without prompt answers from everybody, repair needs margins, and each of them has to be weighed."""
    if not ((shared := view.shared) and view.chain and view.chain.is_fitted):
        return False
    return all(view.reporting) and shared.slow_answer_slots <= 1 + tuning.PROMPT_ANSWER * shared.slots_per_gop


def needs_by_end(view: GopView, chain: ChainView, forecast: Forecast, ends: list[int]) -> dict[int, Needs]:
    """The repair for those who can use the first so many packets, for each such number."""
    wanted = np.array([0, *view.layer_ends])[list(chain.usable)] * (forecast.delivery >= tuning.HOPELESS)
    needs = {}
    for end in sorted(set(wanted.tolist()) - {0}):
        layers = bisect_left(ends, end) + 1
        prefix = replace(forecast, lacking=forecast.lacking[:layers], coming=forecast.coming[:layers])
        needs[end] = whole_gop_needs(prefix, wanted == end, view.reporting, tuning.PROMPT_DEVIATIONS)
    return needs


def keeps_up(view: GopView, shared: SharedAirtime, slots: int) -> bool:
    """Whether `slots` more leave this GOP and the next nearly in time."""
    if slots <= tuning.FEW_SLOTS * shared.slots_per_gop:
        return True
    lateness = max(slots - view.slots_left, shared.backlog + slots - shared.slack)
    return lateness <= tuning.TOLERATED_LATENESS * shared.slots_per_gop


def slots_due(view: GopView, shared: SharedAirtime, needs: Needs, last_chance: float) -> int:
    """`last_chance` is the slots left below which no report can come in time."""
    if view.slots_left < last_chance or (view.chain and view.chain.is_late):
        return needs.safe
    can_ask_again = view.slots_left > last_chance + tuning.ROUND_SLOTS * shared.slots_per_gop
    return needs.least if can_ask_again and shared.backlog >= -1 else needs.likely


def repair_up_to(view: GopView, chain: ChainView, end: int) -> Packet | None:
    """Above `end` goes whatever those who need no more already hold, which repairs the others for free."""
    members = first(view.packet_count)
    for layers, held in zip(chain.usable, view.reported_held, strict=True):
        if layers and view.layer_ends[layers - 1] == end and first(end) & ~held:
            members &= held | first(end)
    return plainest(members, view)
