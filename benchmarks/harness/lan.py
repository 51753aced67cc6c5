"""The LAN of a race: who loses what, and what lies on the sender's cable."""

import os
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

from benchmarks.harness.processes import favour
from layercast_common.loss import Erasures, LossModel
from testkit import namespaces
from testkit.namespaces import Host, Lan

_REPORT_LOSS = 0.05
_PATTERN_PACKETS = 20_000


class Network(NamedTuple):
    lan: Lan
    sender: Host
    receivers: list[Host]

    @property
    def switch(self) -> Host:
        return Host(self.lan, "switch", self.lan.switch)

    def set_losses(self, losses: Sequence[float]) -> None:
        for host, loss in zip(self.receivers, losses, strict=True):
            host.set_loss(loss, outgoing=_REPORT_LOSS)

    def set_bursts(self, losses: Sequence[float], burst: float, seed: int) -> None:
        """In place of independent losses. Every contender meets the same bursts under one seed."""
        self.set_losses([0] * len(losses))
        for place, (host, loss) in enumerate(zip(self.receivers, losses, strict=True)):
            _lose_in_bursts(host, self.sender, Erasures(LossModel(rate=loss, burst=burst), seed, place))

    def cut_cable(self) -> None:
        """Move the sender to a bridge named near. The caller joins that to br0, where the others are."""
        self.switch.ip("link", "add", "near", "up", "type", "bridge", "mcast_snooping", "0")
        self.switch.ip("link", "set", self.lan.ports[self.sender.name][0], "master", "near")


def require_root() -> None:
    if not namespaces.available():
        raise SystemExit("network namespaces need root, iproute2 and nftables")


@contextmanager
def build(losses: Sequence[float], round_trip: float = 0) -> Iterator[Network]:
    with Lan() as lan:
        sender = lan.add_host("sender")
        network = Network(lan, sender, [lan.add_host(f"r{place}") for place in range(len(losses))])
        network.set_losses(losses)
        if round_trip:
            _delay(network, round_trip / 2)
        _introduce(sender, network.receivers)
        yield network


def _introduce(sender: Host, receivers: list[Host]) -> None:
    """ARP is not part of the race, and the kernel's table of learnt neighbours is small and shared."""
    macs = {host: host.ip("-brief", "link", "show", "eth0").split()[2] for host in (sender, *receivers)}
    entries = {host: f"neigh replace {host.address} lladdr {mac} dev eth0\n" for host, mac in macs.items()}
    for host, known in ((sender, receivers), *((host, [sender]) for host in receivers)):
        host.run(["ip", "-batch", "-"], input="".join(map(entries.__getitem__, known)), check=True)


def _lose_in_bursts(host: Host, sender: Host, erasures: Erasures) -> None:
    """The kernel counts the sender's datagrams, and drops those that `erasures` names."""
    lost = [str(packet) for packet in range(_PATTERN_PACKETS) if erasures.erased(0, packet)]
    script = f"""table ip bursts
    delete table ip bursts
    table ip bursts {{ chain faults {{
        type filter hook prerouting priority -450
        iifname "lo" accept
        meta l4proto != udp accept
        ip saddr {sender.address} numgen inc mod {_PATTERN_PACKETS} {{ {", ".join(lost)} }} drop
        ip saddr != {sender.address} numgen random mod 10000 < {round(erasures.model.rate * 1e4)} drop
    }}; }}"""
    host.run(["nft", "-f", "-"], input=script, check=True)


def _delay(network: Network, seconds: float) -> None:
    """Splice wirefilter, between two taps, into the sender's cable."""
    network.cut_cable()
    switch = network.switch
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
