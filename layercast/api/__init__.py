"""The Python API, a module for each kind of call. docs/python.md has examples."""

from layercast.api.streaming import receive, receive_async, send, send_async

__all__ = ["receive", "receive_async", "send", "send_async"]
