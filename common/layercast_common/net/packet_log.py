"""`--packet-log`: one JSON object a line, written by a thread of its own."""

import contextlib
import heapq
import io
import json
import math
import os
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TextIO

from layercast_common.errors import LayercastError
from layercast_common.events import Notice, log_notice
from layercast_common.files import create, is_same_file
from layercast_common.net.loop import clock
from layercast_common.protocol.tracing import Fields, Trace, no_trace

Location = str | os.PathLike[str]

_MOST_WAITING = 20_000
_WRITE_SECONDS = 0.1
_PATIENCE = 5.0


@contextlib.contextmanager
def packet_log(
    path: Location | None, node: str, in_use: Iterable[Location | None] = (), *, overwrite: bool = False
) -> Iterator[Trace]:
    """The trace for a machine. `in_use` are the command's other files.

    The video matters more than its log and goes on, so a log that is not whole is an error only at the end.
    """
    if path is None:
        yield no_trace
        return
    with contextlib.closing(_Writer(_create(path, in_use, overwrite), node)) as writer:
        yield writer.add
    if writer.fault:
        raise LayercastError(f"the packet log {path} is incomplete: {writer.fault}")


@contextlib.contextmanager
def merged_logs(
    path: Location | None, in_use: Iterable[Location | None] = (), *, overwrite: bool = False
) -> Iterator[Path | None]:
    """A folder for the logs of several processes. At the end they go to `path`, in order of time."""
    if path is None:
        yield None
        return
    merged = _create(path, in_use, overwrite)
    with tempfile.TemporaryDirectory(prefix="layercast-") as folder:
        try:
            yield Path(folder)
        finally:
            with merged, contextlib.ExitStack() as files:
                parts = [files.enter_context(part.open("rb")) for part in sorted(Path(folder).iterdir())]
                # A process that was killed may have left half a line.
                whole = [(line.decode() for line in part if line.endswith(b"\n")) for part in parts]
                merged.writelines(heapq.merge(*whole, key=lambda line: json.loads(line)["time"]))


class _Writer:
    def __init__(self, file: TextIO, node: str) -> None:
        self._file, self._node = file, node
        self._epoch = time.time() - clock()
        self._waiting: deque[tuple[float, str, Callable[[], Fields]]] = deque()
        self._dropped = 0
        self.fault: str | None = None
        self._closing = threading.Event()
        # A daemon, because a write to a pipe that nobody reads cannot be interrupted.
        self._thread = threading.Thread(target=self._run, name="layercast-packet-log", daemon=True)
        self._thread.start()

    def add(self, now: float, event: str, fields: Callable[[], Fields]) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._dropped += 1
        else:
            self._note_gap(now)
            self._waiting.append((now, event, fields))

    def close(self) -> None:
        self._note_gap(clock())
        self._closing.set()
        left = math.inf
        while self._thread.is_alive() and left > (left := len(self._waiting)):
            self._thread.join(_PATIENCE)
        if self._thread.is_alive():
            self.fault = f"nothing has read it for {_PATIENCE:.0f} s"

    def _note_gap(self, now: float) -> None:
        if lines := self._dropped:
            self._waiting.append((now, "gap", lambda: {"lines": lines}))
            self._dropped, self.fault = 0, self.fault or "it was written too slowly, and has gaps"

    def _run(self) -> None:
        try:
            with self._file:
                is_last = False
                while not is_last:
                    is_last = self._closing.wait(_WRITE_SECONDS)
                    self._write_waiting()
        except OSError as error:
            self.fault = error.strerror
            log_notice(
                Notice("packet-log", f"cannot write {self._file.name}: {self.fault}; the log ends here")
            )

    def _write_waiting(self) -> None:
        while self._waiting:
            now, event, fields = self._waiting.popleft()
            line = {"time": self._epoch + now, "node": self._node, "event": event, **fields()}
            line = {key: round(one, 6) if isinstance(one, float) else one for key, one in line.items()}
            self._file.write(json.dumps(line, separators=(",", ":")) + "\n")
            time.sleep(0)  # Lets the event loop's thread in.
        self._file.flush()


def _create(path: Location, in_use: Iterable[Location | None], overwrite: bool) -> TextIO:
    if path == "-":
        raise LayercastError("--packet-log needs a file; name one, such as packets.jsonl")
    if any(other is not None and is_same_file(path, other) for other in in_use):
        raise LayercastError(f"the packet log {path} is in use by this command already; give another")
    try:
        file = create(Path(path), overwrite=overwrite)
    except OSError as error:
        raise LayercastError(f"cannot write {path}: {error.strerror}; choose another place") from None
    return io.TextIOWrapper(io.BufferedWriter(file), encoding="utf-8", newline="\n")
