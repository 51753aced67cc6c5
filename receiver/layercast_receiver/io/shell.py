"""The receiver on real sockets."""

import asyncio
import contextlib
import os
import socket
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Self

from layercast_common.errors import LayercastError
from layercast_common.net.address import DEFAULT_URL, default_url, parse_url
from layercast_common.net.directory import open_directory
from layercast_common.net.driver import Driver
from layercast_common.net.interfaces import machine_name
from layercast_common.net.loop import clock
from layercast_common.net.route import Route
from layercast_common.net.sockets import kernel_drops, open_group_listener, open_reporter, read_waiting
from layercast_common.protocol.code import Code
from layercast_common.protocol.envelope import Key
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased, ReceiverEvent, ReceiverStatus
from layercast_receiver.impairment import ImpairedReceiver
from layercast_receiver.io.diagnosis import Diagnosis, State
from layercast_receiver.io.finding import Finder
from layercast_receiver.io.igmp import Subscription

_WAITING_GOPS = 1024
_WAITING_EVENTS = 4096
_WATCH_SECONDS = 0.15
_REROUTE_SECONDS = 0.5
_OVERRUN = "they came faster than they were read, so free some CPU or raise net.core.rmem_max"


class ReceiverShell:
    """An async context manager, and an iterator over events until the stream ends."""

    def __init__(
        self,
        url: str | None,
        config: ReceiverConfig,
        *,
        interface: str | None = None,
        key: Key = None,
        timeout: float | None = None,
        dscp: int = 0,
    ) -> None:
        """With no `url` it finds its sender."""
        endpoint = parse_url(url or default_url(key))
        unicast = endpoint.mode == "unicast"
        if endpoint.is_wildcard:
            raise LayercastError(f"{url} names no sender; write udp://SENDER:{endpoint.port}, or a group")
        if unicast and config.one_way:
            raise LayercastError("a unicast receiver has to answer; use a group address with --one-way")
        self.route = Route(endpoint, interface)
        sender = self.route.destination if unicast else None
        name = config.name or machine_name()
        config = config.model_copy(update={"mtu": self.route.fit(config.mtu), "name": name})
        self.machine = ImpairedReceiver(
            config, entropy=os.urandom(32), key=key, sender=sender, unix_time=time.time
        )
        self._url, self._interface, self._timeout, self._dscp = url, interface, timeout, dscp
        self._roams = url is None or str(endpoint) == DEFAULT_URL
        self._key, self._entered = key, deque[Code](maxlen=1)
        self._finder = self._new_finder()
        self._diagnosis = Diagnosis(self.machine, self._publish)
        self._heard = 0
        self._events = deque[ReceiverEvent](maxlen=_WAITING_EVENTS)
        self._unread_gops = 0
        self._news = asyncio.Event()
        self._error: Exception | None = None
        self._sockets: list[socket.socket] = []
        self._directory: socket.socket | None = None
        self._subscription: Subscription | None = None
        self._kernel_drops = self._earlier_drops = 0

    async def __aenter__(self) -> Self:
        self._driver = Driver(self.machine, self._turn, self._fail)
        await self._open()
        self._driver.start(self._watch(), self._stay_in_group())
        return self

    async def __aexit__(self, *_: object) -> None:
        self.leave()
        self._driver.close()
        if self._directory:
            self._directory.close()

    async def __aiter__(self) -> AsyncIterator[ReceiverEvent]:
        while self._events or not (self._error or self.machine.finished):
            if self._events:
                yield self._events.popleft()
            else:
                self._news.clear()
                await self._news.wait()
        if self._error:
            raise self._error

    def leave(self) -> None:
        """Say goodbye. Iteration ends after the GOPs that have arrived."""
        now = clock()
        self.machine.leave(now)
        self._turn(now)

    def enter_code(self, text: str) -> None:
        """From any thread. Raises LayercastError for what cannot be a code."""
        self._entered.append(Code(text))
        self._diagnosis.state, self._diagnosis.advice = State.WAITING, "looking for the sender of that code"

    @property
    def state(self) -> State:
        return self._diagnosis.state

    @property
    def advice(self) -> str:
        """Why nothing is heard, as far as this end can tell. Any thread may read it, and `state`."""
        return self._diagnosis.advice

    @property
    def code(self) -> str | None:
        return self._key.text if isinstance(self._key, Code) else None

    @property
    def is_private(self) -> bool:
        return self._key is not None

    def request_key(self) -> None:
        """For an output that cannot go on without a key GOP. One may be among those that wait to be read."""
        if not self._events:
            self.machine.request_key()

    def status(self) -> ReceiverStatus:
        status = self.machine.status()
        status.counters.update(kernel_drops=self._count_drops(), gops_unread=self._unread_gops)
        return status

    def _new_finder(self) -> Finder:
        is_bound = self._url is not None or self._interface is not None
        follower = self.machine.follower
        return Finder(follower, self._key, self._publish, roams=self._roams, is_bound=is_bound)

    def _count_drops(self) -> int:
        # A closed socket tells none.
        self._kernel_drops = max(self._kernel_drops, self._earlier_drops + kernel_drops(self._sockets[-1]))
        return self._kernel_drops

    async def _open(self) -> None:
        """Reports leave by the first socket, and the stream comes by the last. They replace any others."""
        route, mode = self.route, self.route.endpoint.mode
        with contextlib.ExitStack() as on_failure:
            sockets = [on_failure.enter_context(open_reporter(route, self._dscp))]
            if mode != "unicast":
                sockets.append(on_failure.enter_context(open_group_listener(route)))
            if mode == "multicast":
                self._subscription = Subscription(sockets[-1], route)
            on_failure.pop_all()
        route.note_opened()
        if self._directory:
            self._directory.close()
        self._directory = None if mode == "unicast" else open_directory(route)
        old, self._sockets, self._earlier_drops = self._sockets, sockets, self._kernel_drops
        for sock in old:
            self._driver.forget(sock)
        for sock in sockets:
            await self._driver.listen(sock)

    def _turn(self, now: float) -> None:
        for datagram, address in self.machine.datagrams_to_send(now):
            # Reports are cumulative, so the next one makes up for this.
            with contextlib.suppress(OSError):
                self._sockets[0].sendto(datagram, address)
        for event in self.machine.take_events():
            self._publish(event)
            self._diagnosis.note(event, now)
        if self.machine.finished:
            self._news.set()

    def _publish(self, event: ReceiverEvent) -> None:
        if isinstance(event, GopReleased) and event.layers and len(self._events) > _WAITING_GOPS:
            self._unread_gops += 1
            event = GopReleased(event.gop, (), event.layer_count, 0)
        self._events.append(event)
        self._news.set()

    async def _watch(self) -> None:
        diagnosis, drops, rerouted = self._diagnosis, 0, clock()
        while not self.machine.finished:
            await self._find()
            now = clock()
            if not self._entered:
                diagnosis.review(self.route, self._finder.others(now), now, has_code=self.code is not None)
            if self._timeout is not None and diagnosis.silence(now) >= self._timeout:
                self._error = LayercastError(diagnosis.silence_line(self.route, now))
                self.leave()
            if drops < (drops := self._count_drops()):
                diagnosis.warn("kernel-drops", f"this machine dropped {drops} packets; {_OVERRUN}", now)
            if min(diagnosis.silence(now), now - rerouted) >= _REROUTE_SECONDS:
                rerouted = now
                await self._reroute()
            await asyncio.sleep(_WATCH_SECONDS)

    async def _find(self) -> None:
        if self._entered:
            self._key = self._entered.pop()
            self.machine.set_key(self._key, os.urandom(32))
            self._finder = self._new_finder()
            await self._move(self._url or default_url(self._key))
        now, before, self._heard = clock(), self._heard, self._driver.heard[self._sockets[-1]]
        for datagram, source in read_waiting(self._directory):
            self._finder.hear(datagram, source, self.route, now)
        if group := self._finder.review(self.route, now, hears_group=self._heard > before):
            await self._move(f"udp://{group[0]}:{group[1]}")
        self._driver.poke()

    async def _move(self, url: str) -> None:
        """To another group. If that cannot be joined, it stays where it is."""
        before = self.route
        try:
            if (endpoint := parse_url(url)).mode != "unicast" and endpoint != before.endpoint:
                self.route = Route(endpoint, self._interface)
                await self._open()
        except LayercastError as error:
            self.route = before
            self._diagnosis.warn("cannot-join", str(error), clock())

    async def _reroute(self) -> None:
        with contextlib.suppress(LayercastError, OSError):
            if self.route.refresh():
                await self._open()

    async def _stay_in_group(self) -> None:
        while self._subscription:
            await self._subscription.keep(
                lambda: clock() - (self.machine.follower.last_heard or 0) >= _REROUTE_SECONDS
            )

    def _fail(self, error: Exception) -> None:
        self._error = error
        self._news.set()
