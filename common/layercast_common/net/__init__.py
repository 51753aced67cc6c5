"""Addresses, interfaces and UDP sockets. Start with `driver`, which runs a state machine on them."""
