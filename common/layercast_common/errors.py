"""Errors that are the user's or a peer's to fix. A broken invariant is a plain exception instead."""

import sys
from collections.abc import Mapping
from typing import Any


class LayercastError(Exception):
    """Bad input or a failed resource. The message is one line: the cause, then the fix."""


class SchedulerError(LayercastError):
    """A scheduler could not be loaded, raised, or named an impossible packet."""


class MalformedError(LayercastError):
    """Bytes from the network or a file do not follow their format."""


def describe_error(error: Exception) -> str | None:
    """The line for an error that is the user's to fix, or None for a bug, which keeps its traceback."""
    if isinstance(error, LayercastError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    # pydantic is slow to import, and can only have raised if it is loaded.
    pydantic = sys.modules.get("pydantic")
    if pydantic is not None and isinstance(error, pydantic.ValidationError):
        problem = error.errors()[0]
        fields = [part.replace("_", "-") for part in problem["loc"] if isinstance(part, str)]
        return ": ".join([*fields[-1:], describe_invalid(problem)])
    return None


def describe_invalid(problem: Mapping[str, Any]) -> str:
    """What is wrong with a value, from one of the `errors()` of pydantic."""
    if problem["type"] == "missing":
        return "this key is missing; add it"
    if cause := problem.get("ctx", {}).get("error"):
        return str(cause) if isinstance(cause, Exception) else str(problem["msg"])
    text = f"{problem['msg'].replace('Input', 'it')}, not {problem['input']!r:.60}"
    return text[0].lower() + text[1:]
