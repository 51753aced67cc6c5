"""Network addresses as inputs: their passwords, their certificates, and what a playlist links to."""

import re
import socket
import ssl
import sys
import urllib.error
import urllib.request
from collections.abc import Mapping
from urllib.parse import urlsplit

import av
import certifi

from layercast_common.errors import LayercastError

TLS_PORTS = {"https": 443, "rtmps": 443, "rtsps": 322, "tls": 443}
_URL = re.compile(r"([a-z][a-z0-9+]+)://", re.I)
_LOGIN = re.compile(r"(?<=\w\w):.*@", re.S)
_LINKED_PROTOCOLS = "http,https,httpproxy,tcp,tls,crypto,data"
_CHUNK = 1 << 16
_SECONDS = 10.0


def scheme(text: str) -> str | None:
    """None for a path."""
    url = _URL.match(text)
    return url[1].lower() if url and url[1].lower() != "file" else None


def name_of(url: str) -> str:
    """Without the password, and without the path and query, which may hold a stream key."""
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        parts = None
    # A #, ? or / in a password ends the host early, and leaves the @ behind it.
    if parts and "@" not in parts.path + parts.query + parts.fragment:
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    if parts and "#" not in url and re.search(r"[.:]|^localhost$", parts.hostname or ""):
        return f"the {parts.scheme} source"
    raise LayercastError(
        "the input is not a valid URL; write it as SCHEME://NAME:PASSWORD@HOST:PORT/PATH, and percent-encode "
        "any # ? / or @ in the password or the path: %23 %3F %2F %40"
    )


def without_login(path: str) -> str:
    """A mistyped URL passes for a path."""
    return _LOGIN.sub(":***@", path)


def settings_for(url: str) -> dict[str, str]:
    settings = {"overrun_nonfatal": "1", "buffer_size": str(4 << 20), "tls_verify": "1"}
    if sys.platform == "linux":
        # The wheel's TLS library looks only where it was built. Other systems use their own store.
        settings["ca_file"] = _ca_file()
    if scheme(url) in ("http", "https"):
        settings |= {"reconnect": "1", "reconnect_delay_max": "7"}
    if url.startswith("file:"):  # An SDP file.
        settings["protocol_whitelist"] = "file,udp,rtp,srtp,crypto"
    if scheme(url) in ("rtsp", "rtsps"):
        # Only with this does FFmpeg turn to TCP when no UDP arrives.
        settings["timeout"] = "3000000"
    return settings


def certificate_fault(url: str, settings: Mapping[str, str]) -> str | None:
    """FFmpeg reports a bad certificate as any other failure to connect. A bare handshake tells why."""
    parts = urlsplit(url)
    if parts.scheme not in TLS_PORTS or settings.get("tls_verify") in ("0", "false"):
        return None
    try:
        with socket.create_connection((parts.hostname, parts.port or TLS_PORTS[parts.scheme]), 2) as plain:
            _trust(settings).wrap_socket(plain, server_hostname=parts.hostname).close()
    except OSError as error:
        return error.verify_message if isinstance(error, ssl.SSLCertVerificationError) else None
    return None


def after_redirects(url: str, settings: Mapping[str, str]) -> str:
    """Where a playlist really is, since its links start from there."""
    if urlsplit(url).username:
        return url
    try:
        with urllib.request.urlopen(url, timeout=_SECONDS, context=_trust(settings)) as reply:
            return str(reply.url)
    except (OSError, ValueError):
        return url


class Linked:
    """A part of a playlist, as a file. FFmpeg would fetch it without our settings for certificates."""

    def __init__(self, url: str, settings: Mapping[str, str]) -> None:
        own = {"raw_packet_size": str(_CHUNK), "protocol_whitelist": _LINKED_PROTOCOLS}
        self._container = av.open(url, "r", "data", {**settings, **own}, timeout=_SECONDS)
        self._chunks, self._held = map(bytes, self._container.demux()), b""

    def read(self, size: int) -> bytes:
        held = self._held or next(self._chunks, b"")
        data, self._held = held[:size], held[size:]
        return data

    def close(self) -> None:
        self._container.close()


def _ca_file() -> str:
    return ssl.get_default_verify_paths().cafile or certifi.where()


def _trust(settings: Mapping[str, str]) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=settings.get("ca_file"))
