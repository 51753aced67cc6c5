"""Addresses, UDP sockets and the event loop. Start with `driver`, which runs a state machine on them."""
