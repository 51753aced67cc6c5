"""What an experiment measures, and how it repeats over seeds and settings."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import layercast
from layercast.cli import main
from layercast.lab.experiment.load import load_settings
from layercast_common.files import check_replaceable
from layercast_sender.schedulers import SchedulerSpec
from tests.lab.tools import ffmpeg

ROOM = """schedulers = ["block-fec", "ew-idnc"]
link.rate = "400k"
receivers = [{ count = 2, loss = "20%:40%" }]
"""


@pytest.fixture
def saved(tiny_clip, tmp_path):
    def save(text, video=tiny_clip):
        (tmp_path / "s.toml").write_text(f"video = '{video}'\n{text}")
        return str(tmp_path / "s.toml")

    return save


def test_the_loss_is_the_one_that_occurred(saved, tmp_path):
    """Half of the trace is lost, but never reached."""
    (tmp_path / "t.txt").write_text("1" * 5000 + "0" * 5000)
    text = 'schedulers = "arq"\nreceivers = [{ trace = "t.txt" }, { loss = 0.3 }]\nlink.rate = "400k"\n'
    assert layercast.experiment(saved(text)).rows[0]["loss"] == 0
    log = tmp_path / "log.jsonl"
    rows = layercast.experiment(
        saved(f"{text}link.shared_loss = 0.2\nlink.bottleneck = 3e5"), packet_log=log
    ).rows
    video = [line for line in map(json.loads, log.read_text().splitlines()) if line.get("type") == "video"]
    assert {(line["scheduler"], line["seed"]) for line in video} == {("arq", 1)}
    sent = sum(line["node"] == "sender" for line in video)
    for row in rows:
        heard = sum((line["node"], line["event"]) == (row["receiver"], "heard") for line in video)
        assert 0.1 < row["loss"] == pytest.approx(1 - heard / sent, abs=1e-4)


def test_no_other_command_replaces_the_packet_log_during_a_run(saved, tmp_path):
    log = tmp_path / "log.jsonl"

    class Intruding:
        def next_packet(self, view):
            check_replaceable(log, overwrite=True)

    with pytest.raises(layercast.LayercastError, match="another Layercast"):
        layercast.experiment(saved(ROOM), schedulers=Intruding, packet_log=log)


def test_late_joiners_weigh_alike_in_the_minimum_and_the_mean(saved):
    text = 'schedulers = "arq"\nreceivers = [{ name = "first" }, { name = "late", count = 9, loss = 1 }]\n'
    (run,) = layercast.experiment(
        saved(f'{text}timeline = [{{ at = 1.5, receivers = "late", action = "join" }}]')
    ).schedulers
    # One receiver has all of 8 GOPs, and nine have nothing of the last 2.
    assert (run.mean_layers_pct, run.min_layers_pct) == pytest.approx((100 * 8 / 26, 100 * 6 / 26), abs=0.01)
    assert [each.loss for each in run.receivers] == [0] + [1] * 9


def test_a_scheduler_is_credited_only_with_what_it_takes(saved, tmp_path):
    (tmp_path / "mine.py").write_text(
        'class Mine:\n    "Sends nothing."\n    def __init__(self, depth=1): pass\n'
        "    def next_packet(self, view): pass"
    )
    text = 'schedulers = [{ name = "mine.py:Mine", depth = 3, threshold = 0.5 }, "ew-idnc"]\nreceivers = [{}]'
    mine, built_in = layercast.experiment(saved(text), out=tmp_path).schedulers
    assert (mine.label, mine.scheduler.threshold, mine.scheduler.selection) == (
        "mine.py:Mine depth=3",
        None,
        None,
    )
    assert (mine.scheduler.params, built_in.scheduler.threshold) == ({"depth": 3}, 0.95)
    assert "Sends nothing. Its depth is 3.</dd>" in " ".join((tmp_path / "report.html").read_text().split())


def test_seeds_and_settings_give_the_same_on_workers_and_alone(saved, tmp_path):
    @dataclass
    class Mine:
        def next_packet(self, view):
            return self.inner.next_packet(view)

        inner = SchedulerSpec(name="block-fec").build()

    changes = "timeline = [{ at = 0.5, outage = 0.5 }, { at = 0.7, loss = 0.3 }]"
    scenario = saved(f'{ROOM}runs = 3\nvary.rate = ["200k", "400k"]\n{changes}')
    results = layercast.experiment(scenario, schedulers={"mine": Mine, "arq": "arq"}, workers=2, out=tmp_path)
    assert [(run.setting["rate"], run.seed, run.label) for run in results.schedulers] == [
        (rate, seed, label) for rate in (2e5, 4e5) for seed in (1, 2, 3) for label in ("mine", "arq")
    ]
    alone = layercast.experiment(scenario, schedulers="arq", seed=3, runs=1, vary={"rate": np.array([4e5])})
    assert alone.schedulers == results.schedulers[-1:]
    gaps = np.diff([run.source_psnr_db for run in results.schedulers[6:]])[::2]
    paired = results.differences[-1]
    assert (paired["scheduler"], paired["against"], paired["rate"]) == ("mine", "arq", 4e5)
    assert paired["source_psnr_db"] == pytest.approx(-gaps.mean(), abs=1e-4)
    assert 0 < paired["source_psnr_db_ci95"] == pytest.approx(4.303 * gaps.std(ddof=1) / 3**0.5, abs=1e-3)
    assert all((tmp_path / name).read_bytes().startswith(b"%PDF") for name in ("summary.pdf", "timeline.pdf"))
    assert len((tmp_path / "summary.csv").read_text().splitlines()) == 5
    assert layercast.ExperimentResults.model_validate_json((tmp_path / "results.json").read_text()) == results


def test_each_seed_meets_another_part_of_a_trace(saved, tmp_path):
    (tmp_path / "t.txt").write_text("1" * 5000 + "10" * 2500)
    rows = layercast.experiment(saved('schedulers = "arq"\nreceivers = [{ trace = "t.txt" }]'), runs=3).rows
    assert [row["loss"] for row in rows] == [0, pytest.approx(0.5, abs=0.1), 0]


def test_any_key_can_be_varied(saved):
    text = ROOM.replace("}]", '}, { name = "far" }]') + "timeline = [{ at = 1, outage = 1 }]"
    vary = {
        "loss": ["10%"],
        "receivers.far.burst": [3],
        "timeline.1.at": ["500ms"],
        "fps": [10],
        "threshold": ["50%", 1],
    }
    first, second = load_settings(saved(text), vary=vary)
    assert first.setting == {
        "set_loss": 0.1,
        "receivers.far.burst": 3,
        "timeline.1.at": 0.5,
        "set_fps": 10,
        "threshold": 0.5,
    }
    assert [(group.loss, group.burst) for group in first.scenario.receivers] == [
        ((0.1, 0.1), None),
        ((0.1, 0.1), 3),
    ]
    assert [(each.title, each.spec().settings.get("threshold")) for each in second.scenario.schedulers] == [
        ("block-fec", None),
        ("ew-idnc", 1),
    ]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--vary rate=1M,fast", "'fast' is not a rate"),
        ("--vary rate", "NAME=A,B,C"),
        ("--vary shared-loss=0.1,2", "link.shared_loss: '2' is not between 0 and 1"),
        ("--vary receivers.back-row.report-loss=0.5", "there is no entry 'back-row'"),
        ("--vary rate=1M,1000k", "listed twice"),
        ("--vary treshold=0.5", "did you mean 'threshold'?"),
        ("--vary threshold=5", "threshold"),
        ("--vary receivers.far.loss=0.5", "there is no entry 'far'"),
        ("--vary lnik.rate=1M", "did you mean 'link'?"),
        ("--vary seed=1,2", "give runs"),
        ("--runs 10001", "above 10,000"),
        ("--live --cluster tcp://127.0.0.1:1", "on this machine alone"),
        ("--packet-log s.toml", "would replace the input"),
        ("--packet-log -", "- is no file"),
        ("--packet-log absent/log.jsonl", "no folder absent"),
        ("--packet-log old.jsonl", "--overwrite"),
    ],
)
def test_what_cannot_be_run_is_refused_at_once(saved, refusal, tmp_path, monkeypatch, flags, told):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.jsonl").write_text("earlier")
    assert told in refusal("experiment", saved(ROOM), *flags.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.jsonl", "s.toml"]
    assert (tmp_path / "old.jsonl").read_text() == "earlier"


@pytest.mark.parametrize(
    ("flags", "options"), [("", {}), ("--size 48x32 --fps 10", {"size": (48, 32), "fps": 10})]
)
def test_a_video_is_judged_against_the_original_that_it_names(saved, tiny_clip, tmp_path, flags, options):
    made = tmp_path / "made.mp4"
    assert main(["encode", str(tiny_clip), str(made), "--bitrate", "60k", *flags.split()]) == 0
    clean = f"original = '{tiny_clip}'\nschedulers = 'arq'\nreceivers = [{{}}]"
    (row,) = layercast.experiment(saved(clean, made)).rows
    assert 25 < row["source_psnr_db"] == layercast.score(made, tiny_clip, **options).source_psnr_db
    ffmpeg("-i", tiny_clip, "-t", 1, tmp_path / "short.y4m")
    with pytest.raises(layercast.LayercastError, match="shorter than the video"):
        layercast.experiment(saved(f"original = 'short.y4m'\n{ROOM}", "made.mp4"))


def test_under_a_delay_times_hold_and_late_pictures_cost_quality(saved):
    room = """delay = "100ms"
    schedulers = "adaptive"
    link.rate = "1M"
    receivers = [{ name = "near" }, { name = "visitor" }]
    timeline = [{ at = 0.5, until = 1.5, receivers = "visitor", action = "join" }]
    """
    results = layercast.experiment(saved(room), vary={"jitter": [0, "150ms"]})
    prompt, held_up = results.schedulers
    near, visitor = prompt.receivers
    assert (prompt.gops, results.sender.delay, near.pictures, near.psnr_db) == (60, 0.1, 60, None)
    assert 0 < near.delay <= near.delay_p95 < 0.1
    assert 0 < visitor.pictures == visitor.fps  # It was there for one second.
    assert held_up.late_pct > 0
    assert held_up.delay > prompt.delay
    assert held_up.receivers[0].psnr_db is not None
    with pytest.raises(layercast.LayercastError, match="give one of them"):
        layercast.experiment(saved(f"{room}link.latency = 1"))
