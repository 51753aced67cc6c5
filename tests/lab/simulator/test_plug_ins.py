"""A user's own scheduler, as docs/schedulers.md tells them to write it."""

import json
import re

import pytest

from layercast.cli import main
from tests.lab.tools import result_of, started
from tests.support.shared import ROOT

PAGE = ROOT / "docs" / "schedulers.md"
EXAMPLE = re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]


def test_the_example_runs_in_simulate_on_worker_processes(plug_in):
    plug_in("weakest", EXAMPLE)
    flags = ("--scheduler", "weakest:WeakestFirst,arq", "--runs", 100, "--workers", 2, "--json")
    with started("simulate", *flags) as process:
        own, arq = result_of(process)["points"]
    assert own["scheduler"] == "weakest:WeakestFirst"
    assert own["mean_layers_pct"] > arq["mean_layers_pct"] + 10


def test_settings_reach_a_constructor_that_names_them(plug_in, layercast):
    plug_in(
        "picky",
        "from layercast import Packet\n"
        "class Picky:\n"
        "    def __init__(self, threshold): self.sends = threshold > 0.5\n"
        "    def next_packet(self, view): return Packet.source(0) if self.sends else None\n",
    )
    flags = ("--threshold", "0.1,0.9", "--layers", 1, "--loss", 0, "--runs", 1, "--json")
    points = json.loads(layercast("simulate", "--scheduler", "picky:Picky", *flags))["points"]
    assert [point["mean_layers_pct"] for point in points] == [0, 100]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("1 / 0", "scheduler Faulty raised ZeroDivisionError"),
        ("Packet.source(40)", "named packet 40, but this GOP has packets 0 to 3"),
        ("Packet.xor([])", "named an empty packet"),
        ("3", "returned 3"),
        ("Packet.source(-1)", "scheduler Faulty"),
        ("__import__('sys').exit(0)", "raised SystemExit"),
    ],
)
def test_a_faulty_scheduler_is_named(plug_in, layercast, answer, cause):
    plug_in(
        "faulty",
        f"from layercast import Packet\nclass Faulty:\n def next_packet(self, view): return {answer}",
    )
    message = layercast("simulate", "--scheduler", "faulty:Faulty", "--layers", 4, "--runs", 1, fails=True)
    assert cause in message
    assert "(faulty.py, line 3)" in message


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent:Name", "put it in the working directory"),
        ("odd:Absent", "has no class Absent"),
        ("odd:Mute", "next_packet"),
        ("broken:Name", "SyntaxError"),
    ],
)
def test_a_scheduler_that_cannot_be_loaded(plug_in, layercast, name, cause):
    plug_in("odd", "class Mute: pass")
    plug_in("broken", "class (")
    assert cause in layercast("simulate", "--scheduler", name, fails=True)


def test_an_error_in_a_worker_process_is_one_line_too(plug_in, layercast):
    plug_in("faulty", "class Faulty:\n def next_packet(self, view): raise KeyError('mine')")
    assert "KeyError: 'mine' (faulty.py, line 2)" in layercast(
        "simulate", "--scheduler", "faulty:Faulty", "--workers", 2, fails=True
    )


def test_a_flag_gives_the_traceback(plug_in, capsys):
    plug_in("faulty", "def deep(): return {}[0]\nclass Faulty:\n def next_packet(self, view): deep()")
    assert main(["simulate", "--scheduler", "faulty.py:Faulty", "--workers", "1", "--traceback"]) == 1
    assert re.search(r'(?s)faulty.py", line 3, in next_packet.*line 1, in deep', capsys.readouterr().err)
