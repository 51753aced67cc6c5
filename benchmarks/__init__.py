"""Measurements, each run as `python -m benchmarks.NAME`. docs/benchmarks.md has their methods and figures.

`picture` races whole tools and `race` their transports, both from the parts in `harness` and `contenders`.
The others measure Layercast alone.
"""
