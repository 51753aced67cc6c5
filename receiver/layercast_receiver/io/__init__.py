"""The receiver's sockets and outputs. `shell` releases GOPs, and `pipeline` takes them to the `outputs`."""
