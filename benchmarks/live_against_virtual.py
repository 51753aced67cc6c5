"""How closely the virtual network predicts a live run.

`python -m benchmarks.live_against_virtual [SCENARIO]` runs the scenario both ways, and fails if a
scheduler's mean layers differ by more than 3 points.
"""

import json
import subprocess
import sys
import tempfile

TOLERANCE = 3.0


def mean_layers(scenario: str, mode: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "layercast", "experiment", scenario, mode, "--json", "--out", folder]
        results = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return {run["label"]: run["mean_layers_pct"] for run in results["schedulers"]}


def main(scenario: str = "walk-away") -> int:
    live, virtual = mean_layers(scenario, "--live"), mean_layers(scenario, "--virtual")
    print(f"{'scheduler':<24}{'live':>8}{'virtual':>9}{'gap':>7}")
    for label in live:
        print(f"{label:<24}{live[label]:>8.1f}{virtual[label]:>9.1f}{live[label] - virtual[label]:>+7.1f}")
    return int(any(abs(live[label] - virtual[label]) > TOLERANCE for label in live))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
