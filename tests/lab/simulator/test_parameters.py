"""A plug-in's parameters, wherever it is named, and the place of its faults."""

import json
import logging

import pytest

from layercast.cli import command_parser
from layercast.cli.flags.schedulers import scheduler_spec
from layercast.dashboard.controls import Change
from layercast.dashboard.sender import SenderSite
from layercast.lab.experiment.load import load_settings
from layercast_common.errors import LayercastError
from layercast_sender.schedulers import SchedulerSpec
from layercast_sender.schedulers.parameters import Text

FIRST = """from layercast import Packet

class First:
    def __init__(self, count: int = 1, label="", burst=0):
        self.count = 12 // (12 // count)

    def next_packet(self, view):
        return Packet.source(len(view.sent)) if len(view.sent) < self.count else None
"""
CLEAN = ("--layers", "1,1,1,1", "--loss", 0, "--runs", 1, "--workers", 1)


def scenario(folder, entry):
    folder.mkdir(exist_ok=True)
    (folder / "s.toml").write_text(f"receivers = [{{ loss = 0 }}]\nschedulers = [{entry}]\n")
    return load_settings(str(folder / "s.toml"))[0].scenario.schedulers[0]


@pytest.mark.parametrize("name", ["first:First", "first.py:First", "./first.py:First", "my-idea.py:First"])
def test_a_parameter_reaches_the_constructor(plug_in, layercast, name):
    plug_in("first", FIRST)
    plug_in("my-idea", "from first import First")
    result = json.loads(layercast("simulate", "--scheduler", name, "--param", "count=3", *CLEAN, "--json"))
    assert (result["mean_layers_pct"], result["points"][0]["params"]) == (75, {"count": 3})


@pytest.mark.parametrize(
    ("declared", "text", "value"),
    [
        ("x", "3", 3),
        ("x", "[1, 2]", [1, 2]),
        ("x", "20%", 0.2),
        ("x", "fast", "fast"),
        ("x=True", "no", False),
        ("x=''", "1.50", "1.50"),
        ("x=1", "2.5", 2.5),
        ("x: 'tuple[int, ...]'", "1,2", (1, 2)),
        ("x: int = None", "none", None),
        ("x: 'Unknown'", "1e3", 1000.0),
        ("x, /", "inf", float("inf")),
        ("**x", "true", {"x": True}),
    ],
)
def test_text_becomes_what_the_constructor_declares(plug_in, declared, text, value):
    plug_in(
        "typed", f"class T:\n def __init__(self, {declared}): self.x = x\n def next_packet(self, v): pass"
    )
    spec = SchedulerSpec.of("typed:T", {"x": Text(text)})
    assert (spec.build().x, type(spec.build().x)) == (value, type(value))
    json.dumps(spec.model_dump(mode="json"), allow_nan=False)


def test_a_plug_ins_own_threshold_may_be_any_number(plug_in):
    plug_in(
        "own", "class T:\n def __init__(self, threshold): self.x = threshold\n def next_packet(s, v): pass"
    )
    assert SchedulerSpec.of("own:T", {"threshold": Text("7")}).build().x == 7
    assert SchedulerSpec.of("own:T", {"threshold": Text("0.5")}).threshold == 0.5


@pytest.mark.parametrize(
    "command", [("simulate", "--workers", 1), ("reproduce",), ("demo",), ("send", "x.mp4")]
)
def test_every_command_checks_parameters(plug_in, layercast, command):
    plug_in("first", FIRST)
    address = ["udp://127.0.0.1:9"] if "send" in command else []
    flags = ("--scheduler", "first.py:First", "--param", "count=many")
    assert "parameter count: it should be a valid integer" in layercast(
        *command, *address, *flags, fails=True
    )


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("class M:\n def __init__(self):\n  {}[0]", "KeyError: 0 (mine.py, line 3)"),
        ("\nimport json\njson.loads('')", "(mine.py, line 3)"),
        ("\nclass (", "SyntaxError: invalid syntax (mine.py, line 2)"),
        ("import sys\nsys.exit(2)", "SystemExit: 2 (mine.py, line 2)"),
        ("class M:\n def __init__(self, depth): pass", "needs its parameter depth"),
    ],
)
def test_a_fault_names_its_line(plug_in, layercast, source, cause):
    plug_in("mine", source)
    assert cause in layercast("simulate", "--scheduler", "mine.py:M", *CLEAN, fails=True)


def test_a_setting_that_nobody_takes_gets_a_warning(plug_in, layercast, caplog):
    plug_in("first", FIRST)
    flags = ("--param", "cont=2", "--param", "count=2", "--fairness", 1, "--threshold", 0.5)
    layercast("simulate", "--scheduler", "first:First,ew-idnc", *flags, *CLEAN)
    fairness, typo = (record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)
    assert fairness == "fairness is ignored, as it is no setting of first:First, ew-idnc"
    assert typo.endswith("did you mean count?")


def test_only_a_typed_setting_gets_that_warning_and_the_flags_show_the_real_defaults(caplog):
    parser = command_parser("demo")
    spec = scheduler_spec(parser.parse_args(["--scheduler", "arq"]))
    helps = {action.dest: action.help for action in parser._actions}
    assert helps["threshold"].endswith(f"(default: {spec.threshold})")
    assert helps["selection"].endswith(f"(default: {spec.selection})")
    assert (spec.fairness, "default" in helps["fairness"]) == (None, False)
    assert not caplog.records
    scheduler_spec(parser.parse_args(["--scheduler", "arq", "--threshold", str(spec.threshold)]))
    assert "threshold is ignored" in caplog.text


def test_scenarios_use_the_modules_beside_them(tmp_path, caplog):
    for folder, factor in (("a", 1), ("b", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "beside.py").write_text(FIRST.replace("= 12 //", f"= {12 * factor} //"))
    one = scenario(tmp_path / "a", '{ name = "beside:First", count = 3, params = { label = "x" } }')
    other = scenario(tmp_path / "b", '{ name = "beside:First", count = 3 }')
    assert (one.spec().build().count, other.spec().build().count) == (3, 6)
    assert one.title == "beside:First label=x count=3"
    assert not caplog.records
    scenario(tmp_path / "a", '{ name = "beside.py:First", threshold = 0.5 }')
    assert "threshold is ignored" in caplog.text
    with pytest.raises(LayercastError, match=r"line 2: .*cont: unknown key; did you mean 'count'"):
        scenario(tmp_path / "a", '{ name = "beside.py:First", cont = 3 }')
    with pytest.raises(LayercastError, match=r"ZeroDivisionError.*beside.py, line 5") as raised:
        scenario(tmp_path / "a", '{ name = "beside.py:First", count = 0 }')
    assert isinstance(raised.value.__cause__.__cause__, ZeroDivisionError)


def test_parameters_outlast_a_change_of_scheduler_on_the_dashboard(plug_in):
    plug_in("first", FIRST)
    spec = SchedulerSpec.of("first.py:First", {"count": 3})
    assert SenderSite(spec, "periodic").status()["scheduler"] == {"name": spec.name, "params": {"count": 3}}
    other = Change(scheduler="arq").scheduler_spec(spec, ("arq", spec.name))
    other.build()
    assert Change(scheduler=spec.name).scheduler_spec(other, ("arq", spec.name)).build().count == 3
