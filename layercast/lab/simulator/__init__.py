"""The slot-level simulator: the paper's model of a broadcast, one GOP a run, without payloads.

Start with `run`, which plays one GOP in a `setting`. `study` lists the points to simulate, `sweep` computes
them on `workers`, and `results` holds what came out, for `formats` and `plot`.
"""

from layercast.lab.simulator.results import Simulation
from layercast.lab.simulator.run import Outcome, run_gop
from layercast.lab.simulator.setting import Draw, Setting
from layercast.lab.simulator.sweep import Point, Result, sweep
from layercast.lab.simulator.tally import Summary

__all__ = ["Draw", "Outcome", "Point", "Result", "Setting", "Simulation", "Summary", "run_gop", "sweep"]
