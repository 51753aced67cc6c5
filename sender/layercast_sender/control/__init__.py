"""The control loops: the rate follows the link, and the encoder follows the room.

`congestion` finds the bottleneck, from each receiver's `path` and its `waits`. `service` says what each can
be given at that rate, `keys` when one gets a key picture, and `encoder` turns both into a target. Start with
docs/chains.md.
"""
