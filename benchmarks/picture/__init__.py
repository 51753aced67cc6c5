"""The picture race: who shows the best picture of a source, given the same airtime and delay.

`run` puts a contender on the LAN of one of the `cases`, and captures what its receivers give. Then
`judge` plays that against the source, and `figures` sums it up. `runner` does both, and keeps the results.
"""
