"""A scheduler of one's own against the paper's, as a table and a figure."""

import pandas as pd
from windowed import Windowed

import layercast

RUNS = 500

result = layercast.simulate(
    [Windowed, "ew-idnc"], vary={"margin": [0, 1, 2, 4, 8]}, runs=RUNS, workers=2, plot="margin.pdf"
)
print(pd.DataFrame(result.rows)[["scheduler", "margin", "mean_layers_pct", "min_layers_pct"]])
