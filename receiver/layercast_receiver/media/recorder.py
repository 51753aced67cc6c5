"""A file that grows by whole GOPs, and is playable whenever the program stops."""

import contextlib
import io
import os
from pathlib import Path
from typing import Self

from layercast_common.errors import LayercastError
from layercast_common.files import create, is_special, reserving
from layercast_common.media.model import Gop
from layercast_receiver.media.formats import format_of, new_format


class Recorder:
    """The format follows the name's ending. With `overwrite`, an older file goes at the first GOP."""

    def __init__(
        self, path: str | os.PathLike[str], format_name: str | None = None, *, overwrite: bool = False
    ) -> None:
        self.path, self._overwrite = Path(path), overwrite
        check_writable(self.path)
        is_live = is_special(self.path)
        self._format = new_format(format_name or format_of(self.path), live=is_live)
        self._file: io.FileIO | None = None
        self._size = 0
        self._reserved = contextlib.ExitStack()
        try:
            if not is_live:
                self._reserved.enter_context(reserving(self.path, overwrite=overwrite))
        except OSError as error:
            raise self._cannot_write(error) from None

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
            self._reserved.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append(self, data: bytes) -> None:
        try:
            if self._file is None:
                self._reserved.close()
                self._file = create(self.path, overwrite=self._overwrite)
            _write_all(self._file, data)
            self._size += len(data)
            for offset, revised in self._format.take_revisions():
                self._file.seek(offset)
                _write_all(self._file, revised)
                self._file.seek(self._size)
        except OSError as error:
            if self._file is not None:
                with contextlib.suppress(OSError), self._file:
                    self._file.truncate(self._size)
            raise self._cannot_write(error) from None

    def _cannot_write(self, error: OSError) -> LayercastError:
        kept = "what was written still plays" if self._size else "choose another place"
        return LayercastError(f"cannot write {self.path}: {error.strerror}; {kept}")


def _write_all(file: io.FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def check_writable(path: Path) -> None:
    """Fail now, not when the first pictures come."""
    if path.is_dir():
        raise LayercastError(f"{path} is a directory; name a file, such as {path / 'video.mp4'}")
    if not path.parent.is_dir():
        raise LayercastError(f"cannot write {path}: there is no directory {path.parent}; create it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise LayercastError(f"cannot write {path}: permission denied; choose another place")
