"""The LAN of a race: who loses what, and the delay."""

import os
import random
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from benchmarks.race.processes import favour
from testkit.namespaces import Host, Lan

LATENCY = 0.5
REPORT_LOSS = 0.05
_LEAST_LOSS, _MOST_LOSS, _STRAGGLER_LOSS = 0.05, 0.35, 0.9
_PATTERN_PACKETS = 20_000


@dataclass(frozen=True)
class Course:
    name: str
    title: str
    receivers: int = 8
    """Those that are judged. A straggler comes on top."""
    straggler: bool = False
    burst: float = 1
    round_trip: float = 0

    @property
    def losses(self) -> list[float]:
        step = (_MOST_LOSS - _LEAST_LOSS) / (self.receivers - 1)
        return [_LEAST_LOSS + step * place for place in range(self.receivers)]


COURSES = {
    course.name: course
    for course in (
        Course("room", "8 receivers"),
        Course("straggler", "A ninth at 90% loss", straggler=True),
        Course("bursts", "Bursts of 5", burst=5),
        Course("crowd", "50 receivers", receivers=50),
        Course("far", "50 ms round trip", round_trip=0.05),
    )
}


@contextmanager
def build(course: Course) -> Iterator[tuple[Host, list[Host]]]:
    """The sender and the receivers, any straggler last."""
    with Lan() as lan:
        sender = lan.add_host("sender")
        receivers = []
        for place, loss in enumerate(course.losses + [_STRAGGLER_LOSS] * course.straggler):
            host = lan.add_host(f"r{place}")
            host.set_loss(loss if course.burst == 1 else 0, outgoing=REPORT_LOSS)
            receivers.append(host)
        if course.round_trip:
            _delay(lan, sender, course.round_trip / 2)
        _introduce(sender, receivers)
        yield sender, receivers


def lay_bursts(course: Course, sender: Host, receivers: list[Host], run: int) -> None:
    """Bursts make runs differ widely, so every contender meets the same ones in the run of one number."""
    if course.burst > 1:
        for place, (host, loss) in enumerate(zip(receivers, course.losses, strict=True)):
            _lose_in_bursts(host, sender, loss, course.burst, random.Random(f"{run}/{place}"))


def _introduce(sender: Host, receivers: list[Host]) -> None:
    """ARP is not part of the race, and the kernel's table of learnt neighbours is small and shared."""
    macs = {host: host.ip("-brief", "link", "show", "eth0").split()[2] for host in (sender, *receivers)}
    entries = {host: f"neigh replace {host.address} lladdr {mac} dev eth0\n" for host, mac in macs.items()}
    for host, known in ((sender, receivers), *((host, [sender]) for host in receivers)):
        host.run(["ip", "-batch", "-"], input="".join(map(entries.__getitem__, known)), check=True)


def _lose_in_bursts(host: Host, sender: Host, loss: float, burst: float, chance: random.Random) -> None:
    """The kernel counts the sender's datagrams, and drops those that a Gilbert-Elliott chain names."""
    lost, losing = [], False
    for packet in range(_PATTERN_PACKETS):
        losing = chance.random() < (1 - 1 / burst if losing else loss / (1 - loss) / burst)
        if losing:
            lost.append(str(packet))
    script = f"""table ip bursts
    delete table ip bursts
    table ip bursts {{ chain faults {{
        type filter hook prerouting priority -450
        iifname "lo" accept
        meta l4proto != udp accept
        ip saddr {sender.address} numgen inc mod {_PATTERN_PACKETS} {{ {", ".join(lost)} }} drop
        ip saddr != {sender.address} numgen random mod 10000 < {round(loss * 1e4)} drop
    }}; }}"""
    host.run(["nft", "-f", "-"], input=script, check=True)


def _delay(lan: Lan, sender: Host, seconds: float) -> None:
    """Splice wirefilter, between two taps, into the sender's cable."""
    switch = Host(lan, "switch", lan.switch)
    switch.ip("link", "add", "near", "up", "type", "bridge", "mcast_snooping", "0")
    switch.ip("link", "set", lan.ports[sender.name][0], "master", "near")
    for tap, bridge in (("tap0", "near"), ("tap1", "br0")):
        switch.ip("tuntap", "add", tap, "mode", "tap")
        switch.ip("link", "set", tap, "up", "master", bridge)
    wire = ["wirefilter", "-d", f"{seconds * 1000:.0f}"]
    ring = [["vde_plug", "tap://tap0"], wire, ["vde_plug", "tap://tap1"], wire]
    pipes = [os.pipe() for _ in ring]
    for place, command in enumerate(ring):
        ends = {"stdin": pipes[place - 1][0], "stdout": pipes[place][1], "stderr": subprocess.DEVNULL}
        favour(switch.popen(command, **ends).pid)
    for end in chain(*pipes):
        os.close(end)
    for _ in range(100):
        if switch.ip("-brief", "link", "show", "type", "tun").count("LOWER_UP") == 2:
            return
        time.sleep(0.05)
    raise SystemExit("wirefilter did not start; install vde2 and vde-wirefilter")
