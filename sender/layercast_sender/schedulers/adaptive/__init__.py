"""The default scheduler. Start at `policy`; `tuning` holds its constants, and docs/adaptive.md explains it.

What receivers lack (`belief`) gives their chances (`forecast`), whose `worth` decides the `allocation`
of slots to layers, and then the `combination` for this slot. `whole_gop` is the short cut for an idle link.
"""

from layercast_sender.schedulers.adaptive.policy import Adaptive

__all__ = ["Adaptive"]
