"""What tests and benchmarks share: a virtual room, a LAN of namespaces, processes and the literal paper."""
