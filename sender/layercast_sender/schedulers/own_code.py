"""Tells a user's code from Layercast's and from libraries, and finds the place of a fault in it."""

import contextlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path

_PACKAGES = ("layercast", "layercast_common", "layercast_sender", "layercast_receiver")
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


def is_layercast(module: str) -> bool:
    return module.partition(".")[0] in _PACKAGES


def is_library(file: str | Path) -> bool:
    """Whether it belongs to Python or to an installed package."""
    return _is_installed(str(file)) or str(file).startswith(("<frozen", _STANDARD_LIBRARY))


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    if {"site-packages", "dist-packages"}.intersection(path.parts):
        return True
    return any(each.name in _installed_in(each.parent) for each in (path, *path.parents))


@cache
def _installed_in(folder: Path) -> set[str]:
    """What pip has put there, as `--target` can do anywhere."""
    names = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD") if str(folder) in sys.path else ():
            names |= {re.split("[/,]", line)[0] for line in record.read_text("utf-8", "replace").splitlines()}
    return names


def place_of(error: BaseException) -> str:
    """As ` (mine.py, line 7)`: the deepest line that is the user's. Empty if only Layercast was running."""
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_layercast(frame.f_globals.get("__name__", ""))
    ]
    own = [(file, line) for file, line in lines if not is_library(file)]
    if own:
        return place(*own[-1])
    # An installed plug-in looks like any library, but it is the first that Layercast called.
    return next((place(file, line) for file, line in lines if _is_installed(file)), "")


def start_of(method: Callable[..., object]) -> str:
    """The same for where a method begins."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    if code is None or is_layercast(method.__module__ or ""):
        return ""
    return place(code.co_filename, code.co_firstlineno)


def place(file: str, line: int) -> str:
    return f" ({file.removeprefix(os.getcwd() + os.sep)}, line {line})"


def describe_fault(error: BaseException) -> str:
    """One line, with its place."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{type(error).__name__}: {error.msg}{place(error.filename, error.lineno)}"
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":") + place_of(error)
