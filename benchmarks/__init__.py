"""Measurements, each run as `python -m benchmarks.NAME`. docs/benchmarks.md has their methods and figures.

`race` compares transports, from the parts in `harness` and `contenders`. The others measure Layercast alone.
"""
