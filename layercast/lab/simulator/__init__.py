"""The slot-level simulator: the paper's model of a broadcast, one GOP a run, without payloads."""

from layercast.lab.simulator.run import Outcome, run_gop
from layercast.lab.simulator.setting import Draw, Setting
from layercast.lab.simulator.sweep import Point, Result, sweep
from layercast.lab.simulator.tally import Summary

__all__ = ["Draw", "Outcome", "Point", "Result", "Setting", "Summary", "run_gop", "sweep"]
