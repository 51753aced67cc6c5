"""`--vary` and `--plot`."""

import csv
import json
import re

import pytest

from layercast import LayercastError, Simulation, simulate
from layercast.cli import main
from layercast.lab.simulator import Setting
from layercast_sender.media import sample_clip
from tests.lab.simulator.test_parameters import CLEAN, FIRST

FEW = ("simulate", "--scheduler", "arq", "--runs", 3, "--workers", 1)


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("loss", ["0.1", "0.2:0.5"]),
        ("loss", ["0.1,0.5", "0.3,0.4,0.9"]),
        ("layers", ["8,3,3", "20,9"]),
        ("burst", ["1.0", "5.0"]),
        ("report-loss", ["0.0", "0.9"]),
        ("report-delay", ["0", "9"]),
        ("shared-loss", ["0.0", "0.5"]),
        ("slots", ["10", "20"]),
        ("seed", ["1", "2"]),
        ("scheduler", ["arq", "ceiling"]),
    ],
)
def test_each_value_gives_what_its_flag_gives_and_is_a_column(layercast, name, values):
    listed = ",".join(f"[{value}]" if "," in value else value for value in values)
    rows = rows_of(layercast(*FEW, "--vary", f"{name}={listed}", "--csv"))
    assert [row[name.replace("-", "_")] for row in rows] == values
    assert rows[0].keys() > Setting().model_dump().keys()
    assert rows[0]["mean_layers_pct"] != rows[1]["mean_layers_pct"]
    for row, value in zip(rows, values, strict=True):
        assert rows_of(layercast(*FEW, f"--{name}", value, "--csv"))[0].items() <= row.items()


def test_parameters_are_columns_of_their_own_and_stay_text(layercast, plug_in):
    plug_in("first", FIRST)
    flags = ("--vary", "count=1,3", "--param", "burst=7", "--param", "label==1+1", "--csv")
    rows = rows_of(layercast("simulate", "--scheduler", "first.py:First,arq", *flags, *CLEAN))
    columns = ("count", "burst", "params.burst", "label", "mean_layers_pct")
    assert [tuple(row[name] for name in columns) for row in rows] == [
        ("1", "1.0", "7", "'=1+1", "25.0"),
        ("3", "1.0", "7", "'=1+1", "75.0"),
        ("", "1.0", "", "", "100.0"),
    ]


def test_a_videos_bitrate_can_be_varied():
    low, high = simulate("arq", video=sample_clip(), vary={"bitrate": ["200k", "2M"]}, runs=1).rows
    assert (low["bitrate"], high["bitrate"]) == (200e3, 2e6)
    assert low["mean_layers_pct"] > high["mean_layers_pct"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary loss", "NAME=VALUE"),
        ("--vary loss=0.1,", "an empty value"),
        ("--vary layers=[1,2", "unmatched bracket"),
        ("--vary loss=0.1,2", "loss: '2' is not between 0 and 1"),
        ("--vary slots=5,x", "slots: it should be a valid integer"),
        ("--vary threshold=3", "threshold"),
        ("--vary runs=0", "at least 1"),
        ("--vary burst=1 --vary burst=2", "given twice"),
        ("--threshold 0.5 --param threshold=0.6", "given twice"),
        ("--vary gop=4,8", "--video"),
        (" ".join(f"--vary {name}=1,2,3,4,5,6,7" for name in "abcdefghij"), "more than 10000 points"),
        ("--plot figure.docx", ".pdf, .svg or .png"),
        ("--plot absent/figure.pdf", "no folder absent"),
        ("--plot same.svg --checkpoint same.svg", "would replace"),
    ],
)
def test_bad_input_gets_one_line(layercast, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in layercast(*FEW, *flags.split(), fails=True)
    assert not list(tmp_path.iterdir())


def test_an_input_is_not_replaced_under_another_name(tmp_path):
    (trace := tmp_path / "trace.txt").write_text("1101" * 100)
    (link := tmp_path / "slots.csv").hardlink_to(trace)
    assert (
        main(["simulate", "--runs", "1", "--trace", str(trace), "--per-slot", str(link), "--overwrite"]) == 1
    )
    assert trace.read_text() == "1101" * 100


def test_the_plot_shows_each_figure_with_its_interval(layercast, tmp_path):
    flags = ("--scheduler", "arq,ew-idnc", "--vary", "threshold=0.9,0.2", "--plot", tmp_path / "a.svg")
    result = Simulation.model_validate_json(layercast(*FEW, *flags, "--json"))
    level, *curve = result.points
    for axes, name in zip(result.plot(tmp_path / "b.svg").axes, ("mean", "min"), strict=True):
        ((line, _, (bars,)),) = axes.containers
        for point, place, bar in zip(reversed(curve), line.get_xydata(), bars.get_segments(), strict=True):
            value, interval = getattr(point, f"{name}_layers_pct"), getattr(point, f"{name}_layers_ci95")
            assert list(place) == [point.threshold, value]
            assert list(bar[:, 1]) == pytest.approx([value - interval, value + interval])
        assert axes.lines[0].get_ydata()[0] == getattr(level, f"{name}_layers_pct")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()


def test_a_setting_that_is_no_number_gets_a_row_for_each_value():
    result = simulate("arq,now-idnc", vary={"selection": ["greedy", "exact"]}, receivers=3, runs=3)
    same, greedy, exact = (point.mean_layers_pct for point in result.points)
    (axes,) = result.plot(figure="mean_layers_pct").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["greedy", "exact"]
    assert [line.get_xydata().tolist() for line, *_ in axes.containers] == [
        [[same, 1], [same, 2]],
        [[greedy, 1], [exact, 2]],
    ]


def test_each_row_of_panels_names_the_schedulers():
    drawn = simulate("arq,ceiling", runs=2).plot(figure="mean_layers_pct,min_layers_pct,packets_per_gop")
    names = [[label.get_text() for label in axes.get_yticklabels()] for axes in drawn.axes]
    assert names == [["arq", "ceiling"], [], ["arq", "ceiling"]]


@pytest.mark.parametrize("vary", [None, {"loss": ["0:0.1", 0.3]}, {"slots": [1, 10, 100]}])
def test_names_stay_text_in_a_plot(tmp_path, vary):
    simulate({r"_a $\x$ <b>": "arq"}, vary=vary, runs=1, plot=tmp_path / "plot.svg")
    assert re.search(r"_a \$\\x\$ &lt;b&gt;", (tmp_path / "plot.svg").read_text())


@pytest.mark.parametrize("flag", ["--plot", "--per-slot"])
def test_a_file_that_holds_data_is_replaced_only_on_request(layercast, tmp_path, flag):
    (file := tmp_path / "mine.svg").write_text("mine")
    assert "--overwrite" in layercast(*FEW, flag, file, fails=True)
    for replace in (lambda: simulate(runs=1, plot=file), lambda: simulate(runs=1).plot(file)):
        with pytest.raises(LayercastError, match="overwrite"):
            replace()
    assert file.read_text() == "mine"
    layercast(*FEW, flag, file, "--overwrite")
    assert "arq" in file.read_text()


def test_python_gives_what_the_command_gives(layercast):
    flags = ("--vary", "burst=1,3", "--loss", "0.1:0.2", "--slots", "9,20", "--json")
    result = simulate("arq", vary={"burst": range(1, 4, 2)}, loss=(0.1, 0.2), slots=[9, 20], runs=3)
    assert result.model_dump(mode="json") == json.loads(layercast(*FEW, *flags))
