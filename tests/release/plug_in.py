"""A scheduler written for the first release. It reads all that the view offered then. Do not update it."""

from pathlib import Path

from layercast import Coding, GopView, Packet

SETS = ("held", "wanted", "pivots", "reported_held", "reported_pivots")


class Veteran:
    def __init__(self, threshold=None, selection=None, fairness=None):
        self._threshold = threshold or 0.5
        self._called = set()

    def next_packet(self, view: GopView) -> Packet | None:
        self._check(view)
        slot, count = len(view.sent), view.packet_count
        if slot < count:
            return Packet.source(slot)
        rows = [row for row, wanted in enumerate(view.wanted) if wanted]
        if not rows:
            return None
        weakest = max(rows, key=lambda row: view.loss[row] * view.headcount[row])
        lacking = Packet(view.wanted[weakest]).indices
        view.memo["repairs"] = repairs = view.memo.get("repairs", 0) + 1
        if view.loss[weakest] > self._threshold or repairs % 3 == 0:
            return Packet.dense(range(next(end for end in view.layer_ends if end > lacking[0])))
        return Packet.xor(lacking[:2], keep=True) if repairs % 3 == 1 else Packet(1 << lacking[0], Coding.XOR)

    def wants_reports(self, view: GopView) -> bool:
        self._note("wants_reports")
        return len(view.sent) >= view.packet_count and not view.shared.awaiting_reports

    def rider(self, view: GopView, packet: Packet, following: GopView) -> int:
        self._note("rider")
        assert packet.members
        return 1 if following.sent and packet.coding is Coding.DENSE else 0

    def _note(self, method):
        """In a file, since it may run in another process."""
        if method not in self._called:
            self._called.add(method)
            Path(f"{method}.called").touch()

    def _check(self, view):
        assert view.packet_count == view.layer_ends[-1]
        assert len(view.layer_worth) == len(view.layer_ends)
        assert abs(sum(view.layer_worth) - 1) < 1e-6
        assert view.slots_left >= 1
        assert isinstance(view.revision, int)
        assert all(isinstance(packet, Packet) for packet in view.sent)
        for name in (*SETS, "reported_slots", "headcount"):
            assert len(getattr(view, name)) == len(view.loss), name
        for row, loss in enumerate(view.loss):
            assert 0 <= loss <= 1
            assert all(type(getattr(view, name)[row]) is int for name in SETS)
            assert view.held[row] ^ view.wanted[row] == (1 << view.packet_count) - 1
            assert not view.held[row] & ~view.pivots[row]
            assert not view.reported_held[row] & ~view.reported_pivots[row]
            assert 0 <= view.reported_slots[row] <= len(view.sent)
        if (shared := view.shared) is not None:
            assert len(view.reporting) == len(view.frozen) == len(view.loss)
            assert shared.slots_per_gop > 0
            times = (shared.backlog, shared.slack, shared.round_trip_slots, shared.slots_to_poll)
            assert all(isinstance(each, int | float) for each in times)
            assert shared.awaiting_reports in (True, False)
