"""A file that grows by whole GOPs, and is playable whenever the program stops."""

import contextlib
import io
import os
from pathlib import Path
from typing import Self

from layercast_common.errors import LayercastError
from layercast_common.media.model import Gop
from layercast_common.media.output.formats import format_of, new_format


class Recorder:
    """The format follows the name's ending. The file is not touched until the first GOP comes."""

    def __init__(self, path: str | os.PathLike[str], format_name: str | None = None) -> None:
        self._path = Path(path)
        check_writable(self._path)
        self._format = new_format(format_name or format_of(self._path), live=self._path.is_fifo())
        self._file: io.FileIO | None = None
        self._size = 0

    def write(self, gop: Gop) -> None:
        """GOPs come in order, with rising times. Any may be missing or a prefix."""
        self._append(self._format.add(gop))

    def close(self) -> None:
        try:
            if self._file is not None and not self._file.closed:
                self._append(self._format.finish())
        finally:
            if self._file is not None:
                self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append(self, data: bytes) -> None:
        try:
            self._file = self._file or io.FileIO(self._path, "w")
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
            self._size += len(data)
        except OSError as error:
            if self._file is not None:
                with contextlib.suppress(OSError), self._file:
                    self._file.truncate(self._size)
            kept = "what was written still plays" if self._size else "choose another place"
            raise LayercastError(f"cannot write {self._path}: {error.strerror}; {kept}") from None


def check_not_input(path: Path, source: str | os.PathLike[str]) -> None:
    with contextlib.suppress(OSError):
        status = os.fstat(0) if source == "-" else os.stat(os.fspath(source).removeprefix("file://"))
        if os.path.samestat(status, path.stat()):
            raise LayercastError(f"{path} is the input itself; give the output another name")


def check_writable(path: Path) -> None:
    """Fail now, not when the first pictures come."""
    if path.is_dir():
        raise LayercastError(f"{path} is a directory; name a file, such as {path / 'video.mp4'}")
    if not path.parent.is_dir():
        raise LayercastError(f"cannot write {path}: there is no directory {path.parent}; create it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise LayercastError(f"cannot write {path}: permission denied; choose another place")
