"""The words of a report: what it says was found, its timeline, and its names."""

from dataclasses import dataclass

import pytest

from layercast.lab.experiment.load import load_scenario
from layercast.lab.experiment.page.changes import changes_of, start_of
from layercast.lab.experiment.page.glossary import describe_scheduler
from layercast.lab.experiment.page.plots import short_names
from layercast.lab.experiment.page.verdict import verdict
from layercast.lab.experiment.tables import ExperimentResults
from layercast_sender.schedulers import NAMES, SchedulerSpec
from tests.support.shared import ROOT

FIXTURES = ROOT / "tests/fixtures"
STORED = ExperimentResults.model_validate_json((FIXTURES / "experiment-results-v1.json").read_text())
RUN = STORED.schedulers[0].model_copy(
    update={"source_psnr_db": 30, "mean_layers_pct": 80, "min_layers_pct": 50, "frozen_pct": 5}
)


def verdict_on(**runs):
    schedulers = [RUN.model_copy(update={"label": label, **figures}) for label, figures in runs.items()]
    return verdict(STORED.model_copy(update={"schedulers": schedulers}))


def receivers(*figures):
    return {"receivers": [RUN.receivers[0].model_copy(update=each) for each in figures]}


@pytest.mark.parametrize(
    ("b", "headline"),
    [
        ({}, "No scheduler did better than another."),
        ({"mean_layers_pct": 80.04}, "No scheduler did better than another."),
        ({"source_psnr_db": 31}, "b gave the best picture."),
        ({"source_psnr_db": None}, "b gave the best picture."),
        (
            {"source_psnr_db": 29, "min_layers_pct": 60},
            "a gave the best picture, but b served the weakest best.",
        ),
        ({"frozen_pct": 6}, "a froze least."),
        ({"sent_rate": 1000}, "Viewers fared alike under every scheduler, and b sent least."),
        (receivers({"check": "GOP 3 differs"}), "The check of what arrived failed under b"),
    ],
)
def test_the_headline_follows_the_figures(b, headline):
    assert verdict_on(a=receivers({}), b=receivers({}) | b)[0].startswith(headline)


def test_findings_name_ties_the_runner_up_and_the_last():
    layers = {"a": 70, "b": 90, "c": 85, "d": 90, "e": 60}
    _, findings = verdict_on(**{label: {"mean_layers_pct": share} for label, share in layers.items()})
    assert (
        findings[0] == "b and d delivered the most: 90.0% of the layers, against 85.0% for c and 60.0% for e."
    )
    assert findings[1].startswith("Each scheduler had 30.0\xa0dB of PSNR, 50.0%")


def test_no_winner_is_named_where_there_is_none():
    assert verdict_on(a={})[0] == "a delivered 80.0% of the layers."
    assert verdict_on(a={"pictures_pct": 0}, b={"pictures_pct": 0})[0] == "No receiver got a picture."


def test_the_worst_receiver_is_followed_through_the_schedulers():
    absent = {"name": "absent", "loss": 0, "pictures": 0, "mean_layers_pct": 0}
    near, far = {"name": "near", "mean_layers_pct": 99}, {"name": "far", "loss": 0.4, "mean_layers_pct": 9}
    runs = {label: receivers(absent, near, far | {"fps": fps}) for label, fps in (("a", 3), ("b", 12))}
    assert verdict_on(**runs)[1][-1] == (
        "far got the fewest layers. It lost 40% of the packets, and saw 12.0 pictures a second under b, "
        "but 3.0 under a."
    )


def test_the_timeline_is_told_with_its_ends():
    scenario = load_scenario(str(FIXTURES / "scenario-v1.toml")).scenario
    assert start_of(scenario).startswith(
        "near-1 to near-2: 0% to 10% loss. far: 25% loss, losses in bursts of 2.5."
    )
    assert [(each.mark, each.time, each.text) for each in changes_of(scenario, 3.2)] == [
        ("A", 0.8, "late joins. far: 40% loss."),
        ("B", 1.6, "near-2: an outage, in which nothing gets through."),
        ("C", 2.1, "near-2: end of the outage."),
        ("D", 2.4, "late leaves. near: 50% of reports lost, reports 50 ms late."),
    ]


@pytest.mark.parametrize(
    "pattern", ["{}-" + "x" * 30, "x" * 30 + "-{}", "x" * 20 + "-{}-" + "x" * 20, "x" * 13 + "{}xxxx"]
)
def test_long_names_keep_what_tells_them_apart(pattern):
    names = short_names([pattern.format(number) for number in (1, 2, 10, 11)])
    assert len(set(names)) == 4
    assert max(map(len, names)) <= 16


def test_every_scheduler_is_explained():
    @dataclass
    class Plain:
        depth: int = 1

    class Told(Plain):
        """Sends what
        it likes.

        And more."""

    assert not any("plug-in" in describe_scheduler(SchedulerSpec(name=name)) for name in NAMES)
    assert describe_scheduler(SchedulerSpec.of(Told, {"depth": 3})) == "Sends what it likes. Its depth is 3."
    assert "without a docstring" in describe_scheduler(SchedulerSpec.of(Plain))
