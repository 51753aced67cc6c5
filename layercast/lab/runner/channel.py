"""What a live run and its receiver processes say to each other, over a private socket pair."""

import asyncio
import pickle
import socket
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from layercast_common.loss import LossModel
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased, ReceiverStatus

_LENGTH = struct.Struct("!I")


@dataclass(frozen=True, slots=True)
class Setup:
    """The first message. The key travels here, so that it shows in no list of processes."""

    url: str
    interface: str
    key: bytes | None
    recordings: tuple[Path, ...]
    with_layers: bool
    packet_log: Path | None = None
    """Its stem is the receiver's name."""


@dataclass(frozen=True, slots=True)
class StartReceiving:
    config: ReceiverConfig


@dataclass(frozen=True, slots=True)
class StopReceiving:
    pass


@dataclass(frozen=True, slots=True)
class SetLoss:
    model: LossModel
    from_gop: int


@dataclass(frozen=True, slots=True)
class ImpairReports:
    loss: float
    delay: float


@dataclass(frozen=True, slots=True)
class Finish:
    """The last order: close the recording and end."""


Order = StartReceiving | StopReceiving | SetLoss | ImpairReports


@dataclass(frozen=True, slots=True)
class Started:
    pid: int


@dataclass(frozen=True, slots=True)
class Released:
    event: GopReleased
    checksums: tuple[int, ...]
    status: ReceiverStatus


@dataclass(frozen=True, slots=True)
class Finished:
    error: str | None = None


class Channel:
    """Pickle is safe here: both ends are this program, and no other can reach the socket."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def over(cls, sock: socket.socket) -> Self:
        if sock.family in (socket.AF_INET, socket.AF_INET6):  # On Windows, a pair is a TCP connection.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return cls(*await asyncio.open_connection(sock=sock))

    def send(self, message: object) -> None:
        if not self._writer.is_closing():
            data = pickle.dumps(message)
            self._writer.write(_LENGTH.pack(len(data)) + data)

    async def receive(self) -> object | None:
        """None once the other end is gone."""
        try:
            (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
            message: object = pickle.loads(await self._reader.readexactly(length))
        except (asyncio.IncompleteReadError, ConnectionError):
            return None
        return message

    def close(self) -> None:
        self._writer.close()
