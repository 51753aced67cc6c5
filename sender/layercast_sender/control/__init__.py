"""The control loops: the rate follows the link, and the encoder follows the room.

`congestion` finds the bottleneck. `service` says what each receiver can be given at that rate, `keys` when
one gets a key picture, and `encoder` turns both into a target. Start with docs/chains.md.
"""
