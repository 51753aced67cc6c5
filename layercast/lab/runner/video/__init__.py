"""The video of a run: encoded beforehand (`prepared`) or as the run goes on (`steered`).

`source` gives the pictures before encoding, to measure against. Start with `prepared`.
"""
