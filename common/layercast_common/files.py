"""No command replaces a file that holds data unless it is told to, and never one that another is using.

Windows itself refuses to rename a file that is open. Elsewhere a command that uses a file holds an advisory
lock on it, which ends with the process.
"""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from layercast_common.errors import LayercastError

if sys.platform != "win32":
    import fcntl


class _File(io.FileIO):
    def close(self) -> None:
        """Closing alone would leave the lock to a child that another thread is starting, such as a player."""
        if sys.platform != "win32" and not self.closed:
            with contextlib.suppress(OSError):
                fcntl.flock(self, fcntl.LOCK_UN)
        super().close()


def is_special(path: str | os.PathLike[str]) -> bool:
    """It exists and is no ordinary file, as a pipe or a device."""
    # In this order, a file that another command creates meanwhile is not taken for a pipe.
    return os.path.exists(path) and not os.path.isfile(path)


def check_replaceable(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Call it at the start, before any work. An empty file, a pipe or a device has nothing to lose."""
    if os.path.isfile(path):
        _take(Path(path), overwrite).close()


def is_same_file(output: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Under any of its names, and whether or not it exists yet. `other` may be an input: - or a file://."""
    other = os.fspath(other).removeprefix("file://")
    with contextlib.suppress(OSError):
        return os.path.samestat(os.stat(output), os.fstat(0) if other == "-" else os.stat(other))
    return os.path.realpath(output) == os.path.realpath(other)


@contextlib.contextmanager
def reserving(path: Path, *, overwrite: bool) -> Iterator[None]:
    """Keep other commands off a name until there is something to write. An older file stays as it is."""
    is_new, file = not path.exists(), _take(path, overwrite)
    try:
        yield
    finally:
        file.close()
        with contextlib.suppress(OSError):
            if is_new and not path.stat().st_size:
                path.resolve().unlink()


def create(path: Path, *, overwrite: bool) -> io.FileIO:
    """An empty file. While it is open, other commands may read it, but not replace it."""
    if is_special(path):
        return io.FileIO(path, "w")
    file = _take(path, overwrite)
    file.truncate(0)
    _lock(file, alone=False)
    return file


@contextlib.contextmanager
def reading(source: str | os.PathLike[str]) -> Iterator[None]:
    """Keep other commands from replacing an input, if it is a file."""
    path = "/dev/stdin" if source == "-" else os.fspath(source).removeprefix("file://")
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):  # Whoever opens it has better words for this.
            if os.path.isfile(path) and not _lock(held.enter_context(_File(path)), alone=False):
                raise LayercastError(f"another Layercast is about to replace {source}; end that one first")
        yield


def _take(path: Path, overwrite: bool) -> io.FileIO:
    in_use = LayercastError(f"another Layercast is recording or reading {path}; give another name")
    if sys.platform == "win32" and path.exists():
        try:
            path.rename(path)
        except PermissionError:
            raise in_use from None
    with contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(_File(path, "w", opener=_open_untouched))
        if not _lock(file, alone=True):
            raise in_use
        if not overwrite and os.fstat(file.fileno()).st_size:
            raise LayercastError(f"{path} exists; give another name, or --overwrite to replace it")
        on_failure.pop_all()
    return file


def _open_untouched(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_TRUNC, 0o666)


def _lock(file: io.FileIO, *, alone: bool) -> bool:
    """False if another holder is in the way. A file system that has no locks refuses nobody."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True
