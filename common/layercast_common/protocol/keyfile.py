"""Key files: one line of 64 hexadecimal digits. No message here ever quotes a file's contents."""

import logging
import os
import secrets
import stat
import tempfile
from pathlib import Path

from layercast_common.errors import LayercastError
from layercast_common.files import check_replaceable, is_special
from layercast_common.protocol.envelope import KEY_BYTES
from layercast_common.text import decode_text

_LARGEST_FILE = 4096

_log = logging.getLogger("layercast")


def new_key_line() -> str:
    return secrets.token_hex(KEY_BYTES) + "\n"


def create_key_file(path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """The file is private from its first moment, and whole when it takes its name."""
    path = Path(path)
    if path.is_symlink() or is_special(path):
        raise LayercastError(f"{path} already exists, and is not a plain file; choose another name")
    check_replaceable(path, overwrite=overwrite)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "key")
            draft.touch(0o600)
            draft.write_text(new_key_line())
            draft.replace(path)
    except OSError as error:
        raise LayercastError(f"cannot create {path}: {error.strerror}; choose another place") from None


def read_key_file(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            saved, mode = file.read(_LARGEST_FILE), os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise LayercastError(
            f"cannot read the key file {path}: {error.strerror}; `layercast keygen FILE` makes one"
        ) from None
    try:
        key = bytes.fromhex(decode_text(saved).strip())
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise LayercastError(
            f"{path} is not a key file of {2 * KEY_BYTES} hexadecimal digits; "
            "`layercast keygen FILE` makes one"
        )
    if os.name == "posix" and stat.S_ISREG(mode) and mode & stat.S_IROTH:
        _log.warning("every user of this machine can read the key file %s; make it private: chmod 600", path)
    return key
