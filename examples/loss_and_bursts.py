"""How much bursts cost at each loss rate, for XORs and for a block code."""

import pandas as pd

import layercast

RUNS = 500

result = layercast.simulate(
    ["ew-idnc", "block-fec"], vary={"loss": [0.1, 0.2, 0.3], "burst": [1, 4]}, runs=RUNS, plot="bursts.svg"
)
rows = pd.DataFrame(result.rows)
print(rows.pivot(index="loss", columns=["scheduler", "burst"], values="mean_layers_pct"))
