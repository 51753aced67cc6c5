"""The receiver's sockets and outputs. Start with `shell`."""
