"""The receiving end. Start with `machine`, which does no I/O.

`session/` follows a sender, `decoding/` turns its packets into checked layers, and `io/` runs the machine on
sockets and writes what it releases.
"""
