"""What measures Layercast. Start with `virtual_network`, which runs the real machines on a virtual clock.

`runner/` makes a run, live or virtual, and `analysis/` judges it, for `demo/` and `experiment/`.
`simulator/` is the paper's model, and `reproduce/` draws its figures.
Simulations and experiments share the `workers`, the `statistics` and the `charts`, which `plots` draws.
"""
