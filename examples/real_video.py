"""Two settings of one scheduler on real H.264, in a scenario, with a report."""

from pathlib import Path

import pandas as pd
from windowed import Windowed

import layercast

contenders = {"bold": Windowed(margin=0), "careful": Windowed(margin=4)}
result = layercast.experiment(Path(__file__).with_name("room.toml"), schedulers=contenders, out="room-report")
print(pd.DataFrame(result.rows).pivot(index="receiver", columns="scheduler", values="mean_layers_pct"))
