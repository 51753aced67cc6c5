"""The sender's threads and socket. Start with `broadcast`, which joins a `feed` of GOPs to the `shell`."""
