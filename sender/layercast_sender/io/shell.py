"""The sender on a real socket."""

import asyncio
import contextlib
import os
import socket
import time
from collections.abc import Callable
from typing import Literal, Self

from layercast_common.errors import LayercastError
from layercast_common.events import Notice, limited
from layercast_common.gop import LayeredGop
from layercast_common.net.address import default_url, parse_url
from layercast_common.net.driver import Driver
from layercast_common.net.interfaces import hardware_address, machine_name
from layercast_common.net.loop import clock
from layercast_common.net.route import Route
from layercast_common.net.sockets import is_queue_full, open_group_sender, open_unicast_sender
from layercast_common.protocol.announcement import Announcement, origin_of
from layercast_common.protocol.code import Signer
from layercast_common.protocol.envelope import Key
from layercast_common.protocol.handshake import checked_name
from layercast_common.protocol.tracing import Trace, no_trace
from layercast_sender.config import SenderConfig
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.events import SenderEvent, SenderStatus
from layercast_sender.io.announcing import Announcer
from layercast_sender.machine import Sender
from layercast_sender.schedulers.api import Scheduler

_REROUTE_SECONDS = 0.25
# The loop closes a socket, and so frees its port, a turn after it is asked to.
_CLOSING_SECONDS = 0.005
_SIGNED_BURST_SECONDS = 0.003
"""Signatures that come a few at a time find the processor's cache warm, and cost both ends much less."""


class SenderShell:
    """An async context manager. An error in the scheduler cancels its body, and is raised from it."""

    def __init__(
        self,
        url: str | None,
        config: SenderConfig,
        scheduler: Scheduler,
        *,
        interface: str | None = None,
        ttl: int | None = None,
        dscp: int = 0,
        key: Key = None,
        name: str = "",
        port: int = 0,
        on_event: Callable[[SenderEvent], None] = lambda event: None,
    ) -> None:
        """`port` is where a group's reports come back to. By default the system picks one."""
        self.route = Route(parse_url(url or default_url(key)), interface)
        try:
            self._name = checked_name(name)
        except ValueError as error:
            raise LayercastError(f"name: {error}") from None
        self.programme = ""
        """What is sent. It tells this sender from another on the same machine."""
        self._config, self._scheduler, self._key = config, scheduler, key
        self._ttl, self._dscp, self.port, self._on_event = ttl, dscp, port, on_event
        self._turned = asyncio.Event()
        self._say = limited(on_event, clock)
        self._error: Exception | None = None
        self._unsent = 0
        self.trace: Trace = no_trace
        """For the machine, once there is one."""

    async def __aenter__(self) -> Self:
        self._open()
        network = {
            "unicast": self.route.endpoint.mode == "unicast",
            "ipv6": self._socket.family == socket.AF_INET6,
            "mtu": self.route.fit(self._config.mtu),
            "origin": origin_of(self._identity(), self.programme),
        }
        config = self._config.model_copy(update=network)
        self.machine = Sender(
            config, self._scheduler, entropy=os.urandom(32), key=self._key, unix_time=time.time
        )
        self.machine.trace = self.trace
        self._owner = asyncio.current_task()
        self._driver = Driver(self.machine, self._turn, self._fail)
        if isinstance(self._key, Signer):
            self._driver.shortest_wait = _SIGNED_BURST_SECONDS
        await self._driver.listen(self._socket)
        self._driver.start(self._watch(), self._announce())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._driver.close()
        if self._error is not None:
            if self._owner:
                self._owner.uncancel()
            raise self._error from self._error.__cause__

    async def ready(self) -> None:
        await self._until(lambda: self.machine.ready)

    async def idle(self) -> None:
        await self._until(lambda: self.machine.idle)

    def steer_encoder(self, options: EncoderOptions) -> None:
        self.machine.steer_encoder(options, clock())
        self._driver.poke()

    def add_gop(self, gop: LayeredGop) -> None:
        self.machine.add_gop(gop, clock())
        self._driver.poke()

    def retune(
        self,
        *,
        scheduler: Scheduler | None = None,
        rate: float | Literal["auto"] | None = None,
        slots: int | None = None,
    ) -> None:
        self.machine.retune(scheduler=scheduler, rate=rate, slots=slots)
        self._driver.poke()

    def status(self) -> SenderStatus:
        status = self.machine.status()
        status.counters["datagrams_unsent"] = self._unsent
        return status

    async def finish(self) -> None:
        """Serve the GOPs in flight, then tell the receivers that the stream has ended."""
        self.machine.end_stream()
        self._driver.poke()
        await self._until(lambda: self.machine.finished)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._turned.clear()
            await self._turned.wait()

    def _open(self) -> None:
        if self.route.endpoint.mode == "unicast":
            self._socket = open_unicast_sender(self.route, self._ttl, self._dscp)
        else:
            self._socket = open_group_sender(self.route, self.port, self._ttl, self._dscp)
        self.port = self._socket.getsockname()[1]
        self.route.note_opened()

    def _identity(self) -> str:
        """A given name outlasts a change of hardware. A host name alone may be that of a cloned image."""
        interface = self.route.interface
        return self._name or f"{socket.gethostname()} {interface and hardware_address(interface.name)}"

    async def _announce(self) -> None:
        if self._ttl == 0:  # Nothing may leave this machine.
            return
        machine, place, name = self.machine, ("", self.port), self._name or machine_name()
        ours = Announcement(machine.session, machine.config.origin, int(time.time()), place, place, name)
        announcer = Announcer(
            self.route, self._key, lambda sent: machine.pay_for(sent, clock()), self._on_event
        )
        await announcer.run(ours)

    async def _watch(self) -> None:
        """While sending fails or nobody is heard, see whether the interface has been replaced."""
        while True:
            unsent, heard = self._unsent, self._driver.heard.total()
            await asyncio.sleep(_REROUTE_SECONDS)
            if (self._unsent > unsent or self._driver.heard.total() == heard) and self.route.refresh():
                await self._reopen()

    async def _reopen(self) -> None:
        self._driver.forget(self._socket)
        await asyncio.sleep(_CLOSING_SECONDS)
        while True:
            with contextlib.suppress(LayercastError):
                self._open()
                return await self._driver.listen(self._socket)
            await asyncio.sleep(_REROUTE_SECONDS)
            self.route.refresh()

    def _turn(self, now: float) -> None:
        group = self.route.destination
        for datagram, address in self.machine.datagrams_to_send(now):
            # Straight to the socket: a datagram that would wait in a queue is better lost and repaired.
            try:
                self._socket.sendto(datagram, address or group)
            except OSError as error:
                self._note_unsent(error)
        for event in self.machine.take_events():
            self._on_event(event)
        self._turned.set()

    def _note_unsent(self, error: OSError) -> None:
        self._unsent += 1
        full = is_queue_full(error)
        cause = "the link is slower than --rate; lower it" if full else f"{error.strerror}; still trying"
        self._say(Notice("cannot-send", f"cannot send by {self.route}: {cause}"))

    def _fail(self, error: Exception) -> None:
        self._error = error
        if self._owner:
            self._owner.cancel()
