"""The DSCP mark, by which Wi-Fi and routers choose a packet's queue."""

import socket
import sys

from layercast_common.errors import LayercastError

_NAMES = {
    "EF": 46,
    **{f"CS{level}": 8 * level for level in range(8)},
    **{f"AF{level}{drop}": 8 * level + 2 * drop for level in range(1, 5) for drop in range(1, 4)},
    **{str(number): number for number in range(64)},
}


def parse_dscp(text: str) -> int:
    if (dscp := _NAMES.get(text.strip().upper())) is None:
        raise LayercastError(f"{text!r} is not a DSCP; give 0 to 63, or a name such as AF41, CS5 or EF")
    return dscp


def mark(sock: socket.socket, dscp: int) -> None:
    """Raises OSError where the system refuses."""
    if dscp and sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
    # On Linux, a socket that serves both families marks IPv4 by this option.
    if dscp and (sock.family == socket.AF_INET or sys.platform == "linux"):
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
