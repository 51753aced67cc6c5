"""Key files: one line of 64 hexadecimal digits. No message here ever quotes a file's contents."""

import logging
import os
import secrets
import stat

from layercast_common.errors import LayercastError
from layercast_common.protocol.envelope import KEY_BYTES
from layercast_common.text import decode_text

_LARGEST_FILE = 4096

_log = logging.getLogger("layercast")


def new_key_line() -> str:
    return secrets.token_hex(KEY_BYTES) + "\n"


def create_key_file(path: str | os.PathLike[str]) -> None:
    """The file is private from its first moment, and never replaces another."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise LayercastError(f"{path} already exists; choose another name, or delete it first") from None
    except OSError as error:
        raise LayercastError(f"cannot create {path}: {error.strerror}; choose another place") from None
    try:
        with open(descriptor, "w") as file:
            file.write(new_key_line())
    except OSError as error:
        os.unlink(path)
        raise LayercastError(f"cannot write {path}: {error.strerror}; choose another place") from None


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
