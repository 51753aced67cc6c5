"""The UDP sockets of each end, set up for multicast, broadcast or unicast over IPv4 or IPv6."""

import contextlib
import errno
import socket
import struct
import sys
from collections.abc import Iterator

from layercast_common.errors import LayercastError
from layercast_common.net.route import Route
from layercast_common.protocol.messages import Address

_LINUX = sys.platform == "linux"
_WSAEACCES = 10013
_LARGE_BYTES = 4 << 20
_MEMINFO = struct.Struct("9I")
# Linux options that Python does not name.
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL, _SO_MEMINFO = 49, 29, 55
_FORCED = {socket.SO_SNDBUF: 32, socket.SO_RCVBUF: 33}


def open_group_sender(route: Route, port: int, ttl: int | None, dscp: int = 0) -> socket.socket:
    """Sends to the group, and hears reports on `port`. The send buffer stays small: a queue is delay."""
    family = route.endpoint.family
    with setting_up(family, f"send to {route.endpoint} from port {port}", ttl, dscp) as sock:
        source, multicast = "", route.endpoint.mode == "multicast"
        if multicast:
            _aim_multicast(sock, route)
        else:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        # The source address picks the interface for 255.255.255.255, and on Windows for a group too.
        if route.pinned and route.interface and family == socket.AF_INET and not (multicast and _LINUX):
            source = route.interface.address(family) or ""
        sock.bind((source, port))
        return sock


def open_unicast_sender(route: Route, ttl: int | None, dscp: int = 0) -> socket.socket:
    """With no host in the address, it serves IPv4 and IPv6 receivers alike."""
    endpoint = route.endpoint
    host = endpoint.host
    if endpoint.is_wildcard:
        host = route.named_address or host or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with setting_up(family, f"listen on {endpoint}", ttl, dscp) as sock:
        # Copies for a receiver that has died wait in this buffer while the kernel asks for its address.
        enlarge(sock, socket.SO_SNDBUF)
        _keep_to_interface(sock, route)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        sock.bind((host, endpoint.port, 0, route.index) if ":" in host else (host, endpoint.port))
        return sock


def open_group_listener(route: Route) -> socket.socket:
    """Hears this group alone, on a port that other programs may share."""
    endpoint = route.endpoint
    with setting_up(endpoint.family, f"listen on {endpoint}") as sock:
        bind_shared(sock, route.destination if _LINUX else ("", endpoint.port))
        if endpoint.mode == "broadcast":
            _keep_to_interface(sock, route)
        elif _LINUX:
            # Otherwise it also hears the group on interfaces where some other program has joined.
            ipv6 = endpoint.family == socket.AF_INET6
            with contextlib.suppress(OSError):
                sock.setsockopt(ip_level(sock), _IPV6_MULTICAST_ALL if ipv6 else _IP_MULTICAST_ALL, 0)
        return sock


def open_reporter(route: Route, dscp: int = 0) -> socket.socket:
    """A receiver's own port: reports leave from it, and what is meant for this receiver alone arrives."""
    endpoint = route.endpoint
    with setting_up(endpoint.family, f"open a port to answer {endpoint}", dscp=dscp) as sock:
        source = route.named_address or ""
        if endpoint.mode == "unicast":
            _keep_to_interface(sock, route)
        sock.bind((source if endpoint.family == socket.AF_INET and ":" not in source else "", 0))
        return sock


def bind_shared(sock: socket.socket, address: Address) -> None:
    """Some programs share a port by SO_REUSEADDR and some by SO_REUSEPORT, so both are set.

    Linux deals datagrams out among sockets that were bound with the second, even to one that has
    joined on another interface. It is therefore set after binding, where that can be done.
    """
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            sock.bind(address)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            return
    if sys.platform != "win32":
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    sock.bind(address)


def _aim_multicast(sock: socket.socket, route: Route) -> None:
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, route.index)
    elif _LINUX:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, group_request(route))
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, group_request(route)[4:8])


def group_request(route: Route) -> bytes:
    """The kernel's ipv6_mreq, ip_mreqn or ip_mreq. Zeros leave the interface to the routing table."""
    family = route.endpoint.family
    group = socket.inet_pton(family, route.endpoint.host)
    if family == socket.AF_INET6:
        return group + struct.pack("I", route.index)
    interface = route.interface if route.pinned else None
    request = group + socket.inet_aton((interface and interface.address(family)) or "0.0.0.0")
    return request + struct.pack("i", interface.index if interface else 0) if _LINUX else request


@contextlib.contextmanager
def setting_up(
    family: socket.AddressFamily, purpose: str, ttl: int | None = None, dscp: int = 0
) -> Iterator[socket.socket]:
    """`dscp` is the mark by which Wi-Fi and routers choose a packet's queue."""
    with contextlib.ExitStack() as on_failure:
        try:
            sock = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            sock.setblocking(False)
            enlarge(sock, socket.SO_RCVBUF)
            if ttl is not None:
                _set_option(sock, socket.IP_MULTICAST_TTL, socket.IPV6_MULTICAST_HOPS, ttl)
                _set_option(sock, socket.IP_TTL, socket.IPV6_UNICAST_HOPS, max(ttl, 1))
            if dscp:
                _set_option(sock, socket.IP_TOS, socket.IPV6_TCLASS, dscp << 2)
            yield sock
        except OSError as error:
            raise LayercastError(f"cannot {purpose}: {_explain(error)}") from None
        on_failure.pop_all()


def port_advice(error: OSError) -> str | None:
    """If it is the port that cannot be had."""
    if error.errno == errno.EADDRINUSE:
        return "another program has that port; stop it, or choose another port"
    if error.errno not in (errno.EACCES, _WSAEACCES):
        return None
    return (
        "Windows has reserved that port, or another program such as media sharing holds it; choose another"
        if sys.platform == "win32"
        else "only root may use a port below 1024, and a sandbox may refuse others; choose another port"
    )


def _explain(error: OSError) -> str:
    return port_advice(error) or {
        errno.EAFNOSUPPORT: "this machine has no IPv6; use an IPv4 address",
        errno.EADDRNOTAVAIL: "that is not an address of this machine or its networks; for unicast, "
        "send listens on udp://:PORT and recv names the sender's host",
    }.get(error.errno or 0, f"{error.strerror}; check the address and --interface")


def _keep_to_interface(sock: socket.socket, route: Route) -> None:
    if sys.platform == "linux" and route.pinned and route.interface and not route.named_address:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, route.interface.name.encode())


def _set_option(sock: socket.socket, ipv4_name: int, ipv6_name: int, value: int) -> None:
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, ipv6_name, value)
    # On Linux, a socket that serves both families sends IPv4 by IPv4's options.
    if sock.family == socket.AF_INET or _LINUX:
        sock.setsockopt(socket.IPPROTO_IP, ipv4_name, value)


def ip_level(sock: socket.socket) -> int:
    return socket.IPPROTO_IPV6 if sock.family == socket.AF_INET6 else socket.IPPROTO_IP


def enlarge(sock: socket.socket, option: int) -> None:
    """Ask for a large buffer. Linux caps the plain option silently; other systems refuse too much."""
    attempts = [(_FORCED[option], _LARGE_BYTES)] if _LINUX else []
    for name, size in [*attempts, (option, _LARGE_BYTES), (option, _LARGE_BYTES // 8)]:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, name, size)
            return


def read_waiting(sock: socket.socket | None, most: int = 256) -> Iterator[tuple[bytes, Address]]:
    if sock is None:
        return
    for _ in range(most):
        try:
            yield sock.recvfrom(65535)
        except ConnectionError:
            continue  # Windows reports an ICMP error here, ahead of what is waiting.
        except OSError:
            return


def is_queue_full(error: OSError) -> bool:
    """Whether a send failed because the link is behind. macOS says so with ENOBUFS."""
    return isinstance(error, BlockingIOError) or error.errno == errno.ENOBUFS


def kernel_drops(sock: socket.socket) -> int:
    """Datagrams that reached this machine and found the socket's buffer full. Only Linux tells."""
    if _LINUX:
        with contextlib.suppress(OSError, struct.error):
            return int(_MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[-1])
    return 0
