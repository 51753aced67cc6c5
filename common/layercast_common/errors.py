"""Errors that are the user's or a peer's to fix. A broken invariant is a plain exception instead."""

import sys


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
        cause = problem["msg"].removeprefix("Value error, ")
        fields = [part for part in problem["loc"] if isinstance(part, str)]
        if not fields:
            return str(cause)
        return f"{fields[-1].replace('_', '-')} {problem['input']!r:.60}: {cause[0].lower()}{cause[1:]}"
    return None
