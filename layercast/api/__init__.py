"""The Python API, a module for each kind of call. docs/python.md has examples."""

from layercast.api.streaming import receive, send

__all__ = ["receive", "send"]
