"""The chance that each receiver lacks each packet, between its reports."""

import numpy as np

from layercast_sender.schedulers.idnc.weighted import Floats
from layercast_sender.schedulers.matrix import missing_matrix
from layercast_sender.schedulers.view import GopView

_ALMOST_ONE = 1 - 1e-12


def missing_chances(view: GopView) -> Floats:
    """Each receiver's last report, carried through the XORs sent since. Packets are taken as independent."""
    slots = len(view.sent)
    if min(view.reported_slots) == slots:
        return missing_matrix(view.reported_held, view.packet_count)
    reports = list(zip(view.reported_held, view.reported_slots, strict=True))
    earlier, missing, applied = view.memo.get("belief", ([], None, 0))
    if len(earlier) != len(reports):
        earlier, missing = [None] * len(reports), np.empty((len(reports), view.packet_count))
    changed = [row for row, report in enumerate(reports) if report != earlier[row]]
    missing[changed] = missing_matrix([view.reported_held[row] for row in changed], view.packet_count)
    starts = np.full(len(reports), applied)
    starts[changed] = [view.reported_slots[row] for row in changed]
    delivery = 1 - np.array(view.loss)
    for slot in range(starts.min(), slots):
        members = view.sent[slot].indices
        holds = 1 - np.minimum(missing[:, members], _ALMOST_ONE)
        holds_others = holds.prod(axis=1, keepdims=True) / holds
        missing[:, members] *= 1 - (delivery * (starts <= slot))[:, None] * holds_others
    view.memo["belief"] = reports, missing, slots
    chances: Floats = missing
    return chances
