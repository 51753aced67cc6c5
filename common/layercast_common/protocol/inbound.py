"""The way in for every datagram, at both ends: it is read, or it is counted and perhaps explained."""

from typing import Any

from layercast_common.errors import MalformedError
from layercast_common.events import EventLog
from layercast_common.protocol import wire
from layercast_common.protocol.envelope import ADVICE, Envelope, RefusedError
from layercast_common.protocol.messages import Address, Message

_WATCHED_ADDRESSES = 256
_ALIKE_IN_A_ROW = 3


class Gate:
    def __init__(self, envelope: Envelope, event_log: EventLog[Any]) -> None:
        self._envelope, self._event_log = envelope, event_log
        self._streaks: dict[Address, tuple[bytes, int]] = {}

    def read(self, data: bytes, address: Address) -> Message | str | None:
        """The message; or a key of ADVICE, when the peer is set up differently; or None for junk."""
        try:
            return wire.decode(self._envelope.unwrap(data))
        except RefusedError as error:
            if self._is_a_peer(error.mark, address) and error.reason in ADVICE:
                self._event_log.count("refused_key")
                return error.reason
            self._event_log.count("refused_replayed" if error.reason == "replayed" else "refused_malformed")
        except MalformedError:
            self._event_log.count("refused_malformed")
        return None

    def _is_a_peer(self, mark: bytes, address: Address) -> bool:
        """Junk begins like one of our datagrams now and then. A peer begins the same way every time."""
        last, count = self._streaks.pop(address, (b"", 0))
        count = count + 1 if mark == last else 1
        self._streaks[address] = mark, count
        if len(self._streaks) > _WATCHED_ADDRESSES:
            del self._streaks[next(iter(self._streaks))]
        return count >= _ALIKE_IN_A_ROW
