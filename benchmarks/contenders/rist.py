"""RIST by librist, with retransmission on request.

The sender calls the library, because `ristsender` cannot shorten its 5 ms loop. That loop reads one
request a turn, and never recovers once the requests of several receivers have piled up.
"""

import ctypes
import socket
import subprocess
from ctypes import byref, c_char_p, c_size_t, c_uint64, c_void_p

from benchmarks.contenders import udp
from benchmarks.contenders.plan import GROUP, PORT, Plan, Sent
from benchmarks.harness.playback import Arrival

DEFAULTS = {
    "unicast": 0,
    "profile": 0,  # 0 is the simple profile, and 1 the main one
    # The rest are parameters of a rist:// address.
    "buffer": 490,
    "rtt-min": 70,
    "rtt-max": 70,
    "reorder-buffer": 25,
    "max-retries": 20,
    "congestion-control": 1,
}

_DATAGRAM = 1448
_LOOP_MS = 1
_SHARE = 0.95
_LOCAL, _LOCAL_PORT = "127.0.0.1", 6000


class _Block(ctypes.Structure):
    _fields_ = (("payload", c_char_p), ("length", c_size_t), ("unset", c_uint64 * 8))


def send(plan: Plan) -> Sent:
    library, context = ctypes.CDLL("librist.so.4"), c_void_p()

    def call(name: str, *arguments: object) -> None:
        if getattr(library, f"rist_{name}")(*arguments) < 0:
            raise RuntimeError(f"rist_{name} failed")

    call("sender_create", byref(context), _profile(plan), 0, None)
    call("jitter_max_set", context, _LOOP_MS)
    for host in plan.receivers if plan.settings.get("unicast") else [GROUP]:
        config = c_void_p()
        call("parse_address2", _url(host, plan).encode(), byref(config))
        call("peer_create", context, byref(c_void_p()), config)
    call("start", context)
    return udp.stream(
        plan, lambda data: call("sender_data_write", context, byref(_Block(data, len(data)))), _DATAGRAM
    )


def receive(plan: Plan, place: int) -> list[Arrival]:
    host = plan.receivers[place] if plan.settings.get("unicast") else GROUP
    source, target = f"{_url(f'@{host}', plan)}&cname=r{place}", f"udp://{_LOCAL}:{_LOCAL_PORT}"
    command = [
        "ristreceiver",
        "-p",
        str(_profile(plan)),
        "-S",
        "0",
        "-v",
        "-1",
        "-i",
        source,
        "-o",
        target,
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((_LOCAL, _LOCAL_PORT))
        # It ends with this process's group.
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        return udp.collect(plan, listener)


def _profile(plan: Plan) -> int:
    return int(plan.settings.get("profile", DEFAULTS["profile"]))


def _url(host: str, plan: Plan) -> str:
    settings = {"bandwidth": plan.link * _SHARE / 1000, **DEFAULTS, **plan.settings}
    query = "&".join(
        f"{name}={settings[name]:.0f}" for name in settings if name not in ("unicast", "profile")
    )
    return f"rist://{host}:{PORT}?{query}" + "&miface=eth0" * (GROUP in host)
