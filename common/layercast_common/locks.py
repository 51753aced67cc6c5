"""Advisory locks, by which no command empties a file that another is recording or reading.

They end with the process, however it ends. A file system that has no locks refuses nobody.
"""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from layercast_common.errors import LayercastError


class FileLock:
    """Raises BlockingIOError where another holder is in the way."""

    def __init__(self, file: io.FileIO, *, alone: bool) -> None:
        self._file = file
        try:
            _lock(file, alone=alone)
        except BlockingIOError:
            file.close()
            raise

    @classmethod
    def to_read(cls, path: Path) -> Self:
        return cls(io.FileIO(path), alone=False)

    @classmethod
    def to_write(cls, path: Path) -> Self:
        """Creates the file if there is none."""
        return cls(io.FileIO(path, "a"), alone=True)

    def share(self) -> None:
        """Let readers in. Writers stay out."""
        with contextlib.suppress(BlockingIOError):
            _unlock(self._file)
            _lock(self._file, alone=False)

    def release(self) -> None:
        if not self._file.closed:
            _unlock(self._file)
            self._file.close()


@contextlib.contextmanager
def reading(source: str | os.PathLike[str]) -> Iterator[None]:
    """Keep recorders off an input, if it is a file."""
    path = "/dev/stdin" if source == "-" else os.fspath(source).removeprefix("file://")
    with contextlib.ExitStack() as held:
        try:
            if os.path.isfile(path):
                held.callback(FileLock.to_read(Path(path)).release)
        except BlockingIOError:
            raise LayercastError(
                f"another Layercast is about to replace {source}; end that one first"
            ) from None
        except OSError:
            pass  # Whoever opens it has better words for this.
        yield


def is_in_use(path: Path) -> bool:
    try:
        if path.is_file():
            FileLock.to_write(path).release()
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


if sys.platform == "win32":
    import msvcrt
    import secrets

    # Windows locks bytes against reading too, and never shares them. So these lie far beyond any video:
    # a writer takes them all, and a reader one.
    _FIRST_BYTE, _BYTES = 1 << 42, 1 << 30

    def _lock(file: io.FileIO, *, alone: bool) -> None:
        try:
            file.seek(_FIRST_BYTE + (0 if alone else 1 + secrets.randbelow(_BYTES - 1)))
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, _BYTES if alone else 1)
        except PermissionError:
            raise BlockingIOError from None
        except OSError:
            pass

    def _unlock(file: io.FileIO) -> None:
        with contextlib.suppress(OSError):
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, _BYTES if file.tell() == _FIRST_BYTE else 1)

else:
    import fcntl

    def _lock(file: io.FileIO, *, alone: bool) -> None:
        try:
            fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass

    def _unlock(file: io.FileIO) -> None:
        """`flock` converts a lock in place, and closing the file ends it."""
