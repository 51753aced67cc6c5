"""Finds another sender on this one's group.

A sender that stayed in its group would read every packet of its own, so it only listens in now and then.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.net.interfaces import list_interfaces
from layercast_common.net.membership import Membership
from layercast_common.net.sockets import open_group_member
from layercast_common.protocol.messages import host_of
from layercast_sender.io.shell import SenderShell

_LISTEN_SECONDS = 0.3
"""An idle sender's beacons come three times as often."""
_CONFIRM_SECONDS, _EVERY_SECONDS = 1.5, 8.0
"""One that is still there after the first is not this sender's predecessor, saying goodbye."""
_MOST_DATAGRAMS, _BETWEEN_TURNS = 4096, 128
_MISSES_TO_FORGET = 3


async def watch_for_rivals(shell: SenderShell, on_notice: Callable[[Notice], None]) -> None:
    """Until cancelled. It warns once, and again only after the group has been its own for a while."""
    misses, suspects = _MISSES_TO_FORGET, set[tuple[str, int]]()
    while shell.route.endpoint.mode != "unicast":
        others = await _others(shell)
        if misses >= _MISSES_TO_FORGET and (confirmed := others & suspects):
            advice = "receivers follow whichever they heard first, so give each its own group or port"
            line = f"another sender, at {min(confirmed)[0]}, also uses {shell.route.endpoint}; {advice}"
            on_notice(Notice("second-sender", line))
            misses = 0
        elif misses < _MISSES_TO_FORGET:
            misses = 0 if others else misses + 1
            if misses == _MISSES_TO_FORGET:
                on_notice(Notice("only-sender", "the other sender has gone", warning=False))
        is_new, suspects = bool(others - suspects), others
        await asyncio.sleep(_CONFIRM_SECONDS if is_new else _EVERY_SECONDS)


async def _others(shell: SenderShell) -> set[tuple[str, int]]:
    heard = set()
    # With the link down or the port taken, nothing can be learnt.
    with contextlib.suppress(LayercastError, OSError), open_group_member(shell.route) as sock:
        if shell.route.endpoint.mode == "multicast":
            Membership(sock, shell.route)
        await asyncio.sleep(_LISTEN_SECONDS)
        heard = await _sources(sock)
    interfaces = await asyncio.to_thread(list_interfaces)
    own = {(address, shell.port) for interface in interfaces for address in interface.addresses}
    # Any 127.x address is this machine's, and so is none at all, which a link without one sends from.
    return {
        (host, port)
        for host, port in heard - own
        if port != shell.port or not host.startswith(("127.", "0."))
    }


async def _sources(sock: socket.socket) -> set[tuple[str, int]]:
    sources = set()
    with contextlib.suppress(OSError):
        for count in range(1, _MOST_DATAGRAMS):
            address = sock.recvfrom(65535)[1]
            sources.add((host_of(address).partition("%")[0], address[1]))
            if count % _BETWEEN_TURNS == 0:
                await asyncio.sleep(0)
    return sources
