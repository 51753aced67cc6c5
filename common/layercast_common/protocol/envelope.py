"""The outside of every datagram: a version, and either a checksum or authenticated encryption.

plain   C2 | message | CRC-32
sealed  C3 | salt (8) | counter (4) | ChaCha20-Poly1305 of the message | tag (16)

Salt and counter are the nonce. Each process draws its own salt, and another when its counter wraps.
"""

import hashlib
import zlib
from typing import Protocol

from layercast_common.errors import MalformedError
from layercast_common.limits import MAX_RECEIVERS
from layercast_common.protocol.serial import SeenWindow
from layercast_common.recent import Recent

KEY_BYTES = 32

_PLAIN = b"\xc2"
_SEALED = b"\xc3"
_LATER_VERSIONS = range(0xC4, 0xD0)
_SALT_BYTES = 8
_SEALED_HEADER = 1 + _SALT_BYTES + 4
_TAG_BYTES = 16
_REMEMBERED_SALTS = 4 * MAX_RECEIVERS

ADVICE = {
    "missing-key": "the other end encrypts; pass its key with --key-file",
    "unexpected-plain": "the other end does not encrypt; give both ends the same --key-file, or neither",
    "wrong-key": "datagrams do not open with this key; give both ends the same --key-file",
    "later-version": "the other end speaks a later protocol version; upgrade Layercast here",
}


class RefusedError(MalformedError):
    """`reason` is `malformed`, `replayed`, or a key of ADVICE. One peer's datagrams all have one `mark`."""

    def __init__(self, reason: str, mark: bytes = b"") -> None:
        super().__init__(ADVICE.get(reason, f"{reason} datagram"))
        self.reason, self.mark = reason, mark


class Envelope(Protocol):
    overhead: int

    def wrap(self, message: bytes) -> bytes: ...

    def unwrap(self, datagram: bytes) -> bytes:
        """Raises RefusedError."""


def make_envelope(key: bytes | None, entropy: bytes) -> Envelope:
    return PlainEnvelope() if key is None else SealedEnvelope(key, entropy)


def ip_overhead(ipv6: bool) -> int:
    """Bytes of IP and UDP header."""
    return 48 if ipv6 else 28


class PlainEnvelope:
    overhead = 5

    def wrap(self, message: bytes) -> bytes:
        body = _PLAIN + message
        return body + zlib.crc32(body).to_bytes(4)

    def unwrap(self, datagram: bytes) -> bytes:
        if _is_plain(datagram):
            return datagram[1:-4]
        if _looks_sealed(datagram):
            raise RefusedError("missing-key", datagram[1 : 1 + _SALT_BYTES])
        raise _unknown(datagram)


class SealedEnvelope:
    overhead = _SEALED_HEADER + _TAG_BYTES

    def __init__(self, key: bytes, entropy: bytes, first_counter: int = 0) -> None:
        # Imported here so that a run without a key starts sooner.
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

        self._cipher = ChaCha20Poly1305(key)
        self._invalid_tag = InvalidTag
        self._entropy = entropy
        self._counter = first_counter
        self._salt = b""
        self._windows: Recent[bytes, SeenWindow] = Recent(_REMEMBERED_SALTS)

    def wrap(self, message: bytes) -> bytes:
        wraps, counter = divmod(self._counter, 1 << 32)
        self._counter += 1
        if not counter or not self._salt:
            self._salt = hashlib.blake2s(self._entropy + wraps.to_bytes(8), digest_size=_SALT_BYTES).digest()
        nonce = self._salt + counter.to_bytes(4)
        return _SEALED + nonce + self._cipher.encrypt(nonce, message, _SEALED)

    def unwrap(self, datagram: bytes) -> bytes:
        if not _looks_sealed(datagram):
            raise RefusedError("unexpected-plain", _PLAIN) if _is_plain(datagram) else _unknown(datagram)
        nonce = datagram[1:_SEALED_HEADER]
        salt = nonce[:_SALT_BYTES]
        try:
            message = self._cipher.decrypt(nonce, datagram[_SEALED_HEADER:], _SEALED)
        except self._invalid_tag:
            # A salt that has opened before shows that the key is right and this datagram damaged.
            raise RefusedError("malformed" if salt in self._windows else "wrong-key", salt) from None
        if salt == self._salt:
            raise RefusedError("replayed")
        window = self._windows[salt] = self._windows.get(salt) or SeenWindow()
        if not window.admit(int.from_bytes(nonce[_SALT_BYTES:])):
            raise RefusedError("replayed")
        return message


def _is_plain(datagram: bytes) -> bool:
    return (
        len(datagram) > PlainEnvelope.overhead
        and datagram[:1] == _PLAIN
        and zlib.crc32(datagram[:-4]) == int.from_bytes(datagram[-4:])
    )


def _looks_sealed(datagram: bytes) -> bool:
    return len(datagram) > SealedEnvelope.overhead and datagram[:1] == _SEALED


def _unknown(datagram: bytes) -> RefusedError:
    later = bool(datagram) and datagram[0] in _LATER_VERSIONS
    return RefusedError("later-version" if later else "malformed", datagram[:1])
