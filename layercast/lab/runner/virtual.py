"""The same run as `live`, with the same state machines, on a virtual clock."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

from layercast.lab.runner.messages import Order, Released
from layercast.lab.runner.plan import Plan, Schedule
from layercast.lab.runner.record import RunRecord, checksums, note_fate
from layercast.lab.runner.run import LAST_GOP_TIMEOUT, Run
from layercast.lab.runner.video.prepared import PreparedVideo
from layercast.lab.virtual_network import Node, VirtualNetwork
from layercast_common.errors import LayercastError
from layercast_common.limits import MAX_MENDING_SECONDS
from layercast_common.protocol.tracing import Fields, no_trace
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased, ReceiverEvent

_ONE_WAY_DELAY = 0.0002
"""About what the loopback interface and a process switch take."""
_JOIN_TIMEOUT = 30.0


class VirtualRun(Run):
    def __init__(self, prepared: PreparedVideo, plan: Plan, packet_logs: Path | None = None) -> None:
        super().__init__(prepared, plan, packet_logs)
        self._network = VirtualNetwork(
            self.sender_config, plan.scheduler.build(), seed=plan.seed, delay=_ONE_WAY_DELAY, link=plan.link
        )
        self._network.on_sender_event = self._on_sender_event
        self._nodes: dict[int, Node] = {}
        self._log: TextIO | None = None

    def stream(self) -> RunRecord:
        if self._packet_logs is None:
            return self._stream()
        with (self._packet_logs / "all.jsonl").open("w", encoding="utf-8", newline="\n") as self._log:
            self._network.sender.trace = partial(self._trace, "sender")
            return self._stream()

    def _trace(self, node: str, now: float, event: str, fields: Callable[[], Fields]) -> None:
        """Unlike a live log's writer, it holds the run up and so never has to skip a line."""
        print(json.dumps({"time": round(now, 6), "node": node, "event": event, **fields()}), file=self._log)

    def _stream(self) -> RunRecord:
        network = self._network
        self._join_first_receivers()
        if not network.run_until(lambda: network.sender.ready, _JOIN_TIMEOUT):
            raise LayercastError("the receivers could not all join; raise the rate, or have fewer of them")
        self._announce_losses()
        if self._prepared.encoder:
            network.steer_encoder(self._prepared.encoder)
        began, link = network.now, Schedule(self._plan.link_spells)
        for number in self._plan.gop_numbers():
            if (gop := self._prepared.take(number)) is None:
                break
            if (changes := link.advance(self._prepared.start_of(number))) is not None:
                network.link.change(**dict(self._plan.link) | changes)
            self._before_gop(gop, network.sender.status().counters, network.now)
            # It is fed no sooner than any other, so it gets no more time.
            network.add_gop(replace(gop, early=0.0))
            self._after_gop(gop)
            if number + 1 != self._plan.gops and not self._prepared.is_over:
                network.run_for(gop.duration)
        network.end_stream()
        network.run_until(lambda: network.sender.idle, self.sender_config.latency + MAX_MENDING_SECONDS)
        self.record.note_end(network.sender.status().counters, network.now - began)
        network.run_until(self._all_released, LAST_GOP_TIMEOUT)
        return self.record

    def _order(self, index: int, order: Order) -> None:
        if isinstance(order, ReceiverConfig):
            node = self._nodes[index] = self._network.add_receiver(order, partial(self._on_event, index))
            node.machine.trace = partial(self._trace, order.name) if self._log else no_trace
            node.machine.on_video = partial(note_fate, self.record.fates[index])
        elif order == "leave":
            self._network.remove_receiver(self._nodes.pop(index))
        else:
            order(self._nodes[index].machine)

    def _on_event(self, index: int, event: ReceiverEvent) -> None:
        if isinstance(event, GopReleased):
            self._on_released(index, Released(event, self._network.now, checksums(event.layers)))
