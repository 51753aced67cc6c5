"""`--packet-log`: one JSON object a line, written by a thread of its own."""

import contextlib
import heapq
import json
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
from layercast_common.net.loop import clock
from layercast_common.protocol.tracing import Fields, Trace

Location = str | os.PathLike[str]

_MOST_WAITING = 20_000
_WRITE_SECONDS = 0.1
_PATIENCE = 5.0


@contextlib.contextmanager
def packet_log(
    path: Location | None, node: str, in_use: Iterable[Location | None] = ()
) -> Iterator[Trace | None]:
    """The trace for a machine, or None without a path. `in_use` are the command's other files."""
    if path is None:
        yield None
        return
    with contextlib.closing(_Writer(_create(path, in_use), node)) as writer:
        yield writer.add


@contextlib.contextmanager
def merged_logs(path: Location | None, in_use: Iterable[Location | None] = ()) -> Iterator[Path | None]:
    """A folder for the logs of several processes. At the end they go to `path`, in order of time."""
    if path is None:
        yield None
        return
    merged = _create(path, in_use)
    with tempfile.TemporaryDirectory(prefix="layercast-") as folder:
        try:
            yield Path(folder)
        finally:
            with _warning_of_failure(merged), contextlib.ExitStack() as files:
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
        self._thread.join(_PATIENCE)

    def _note_gap(self, now: float) -> None:
        if lines := self._dropped:
            self._waiting.append((now, "gap", lambda: {"lines": lines}))
            self._dropped = 0

    def _run(self) -> None:
        with _warning_of_failure(self._file):
            is_last = False
            while not is_last:
                is_last = self._closing.wait(_WRITE_SECONDS)
                while self._waiting:
                    now, event, fields = self._waiting.popleft()
                    line = {"time": self._epoch + now, "node": self._node, "event": event, **fields()}
                    line = {
                        key: round(one, 6) if isinstance(one, float) else one for key, one in line.items()
                    }
                    self._file.write(json.dumps(line, separators=(",", ":")) + "\n")
                    time.sleep(0)  # Lets the event loop's thread in.
                self._file.flush()


@contextlib.contextmanager
def _warning_of_failure(file: TextIO) -> Iterator[None]:
    """Closes the file. The video matters more than its log, and goes on."""
    try:
        with file:
            yield
    except OSError as error:
        log_notice(Notice("packet-log", f"cannot write {file.name}: {error.strerror}; the log ends here"))


def _create(path: Location, in_use: Iterable[Location | None]) -> TextIO:
    if path == "-":
        raise LayercastError("--packet-log needs a file; name one, such as packets.jsonl")
    if any(other is not None and _is_same(path, other) for other in in_use):
        raise LayercastError(f"the packet log {path} is in use by this command already; give another")
    try:
        return open(path, "w", encoding="utf-8", newline="\n")
    except OSError as error:
        raise LayercastError(f"cannot write {path}: {error.strerror}; choose another place") from None


def _is_same(path: Location, other: Location) -> bool:
    with contextlib.suppress(OSError):
        return os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other))
    return os.path.realpath(path) == os.path.realpath(other)
