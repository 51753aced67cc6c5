"""Runs of `layercast` whose results are compared with the first release's.

Each probe takes the words that start a Python and an empty folder. It uses only commands, files and routes.
"""

import csv
import json
import re
import shutil
import subprocess
import urllib.request
from pathlib import Path

from testkit.commands import LOOPBACK, ROOMY, Processes, wait_until
from tests.support.shared import FIXTURES

RECORDED = FIXTURES / "release"
CLIP = RECORDED / "clip.mp4"
"""Layered by the release, so that no result depends on an encoder."""

SCHEDULERS = ["utility-idnc", "ew-idnc", "now-idnc", "ew-rlnc", "max-clique", "ipe", "arq", "block-fec"]
PLUG_IN = "plug_in:Veteran"
SIMULATIONS = {
    "defaults": "--runs 8",
    "late reports": "--runs 8 --seed 7 --receivers 5 --burst 3 --estimate-loss --report-every 3 "
    "--report-delay 1 --report-loss 0.2",
    "exact": "--runs 4 --receivers 4 --layers 3,2,1 --slots 8 --selection exact "
    "--threshold 0.65 --fairness 0.5",
}
LINKS = {"periodic": 'rate = "600k"', "lockstep": 'slots = 13\nfeedback = "lockstep"'}
SCENARIO = """
video = "clip.mp4"
duration = "2.5s"
seed = 3
schedulers = {schedulers}
link = {{ {link} }}
receivers = [{{ name = "seat", count = 2, loss = "5%:20%" }}, {{ name = "door", loss = 0.3, burst = 2 }}]
timeline = [{{ at = "1s", until = "2s", receivers = "door", loss = "50%", report_delay = "40ms" }}]
"""
CONTROLS = [
    {"receiver": "receiver-1", "loss": "40%", "burst": 3},
    {"scheduler": "ew-idnc", "threshold": 0.65, "slots": 30},
    {"scheduler": "adaptive", "fairness": 0.5, "rate": "1350k"},
]
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def differences(promised, found, where=""):
    """What `found` lacks or has changed. It may have more keys."""
    if isinstance(promised, dict) and isinstance(found, dict):
        return [
            line
            for key, value in promised.items()
            for line in (
                differences(value, found[key], f"{where}/{key}")
                if key in found
                else [f"{where}/{key} is gone"]
            )
        ]
    # What was required may become optional.
    if where.endswith("/required") and set(found) <= set(promised):
        return []
    if where.endswith("/values") and "/argument " in where and (promised, found) == (None, "?"):
        return []
    return [] if promised == found else [f"{where} was {promised!r}, and is {found!r}"]


def keys_of(value, where=""):
    """The path of every key, with `[]` for any item of a list."""
    if isinstance(value, list):
        return {path: True for item in value for path in keys_of(item, f"{where}[]")}
    if not isinstance(value, dict):
        return {}
    return {
        path: True
        for key, item in value.items()
        for path in (f"{where}.{key}", *keys_of(item, f"{where}.{key}"))
    }


def _layercast(python, folder, *words):
    command = [*python, "-m", "layercast", *map(str, words)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _columns(text):
    return dict.fromkeys(next(csv.reader(text.splitlines())), True)


def _numbers(result):
    """Its numbers, without its texts."""
    if isinstance(result, list) and any(isinstance(item, dict) for item in result):
        result = {str(index): item for index, item in enumerate(result)} | {"count": len(result)}
    if isinstance(result, dict):
        return {key: _numbers(item) for key, item in result.items() if not isinstance(item, str)}
    return result


def surface(python, folder):
    script = Path(__file__).with_name("surface.py")
    return json.loads(
        subprocess.run([*python, script], cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    )


def simulations(python, folder):
    shutil.copy(Path(__file__).with_name("plug_in.py"), folder)
    names = [*SCHEDULERS, "ceiling", PLUG_IN]
    found = {}
    for title, flags in SIMULATIONS.items():
        words = ["simulate", "--scheduler", ",".join(names), "--workers", 1, "--json", *flags.split()]
        result = json.loads(_layercast(python, folder, *words))
        found[title] = dict(zip(names, map(_numbers, result["points"]), strict=True))
    table = _layercast(python, folder, "simulate", "--runs", 1, "--workers", 1, "--csv")
    return found | {"keys": keys_of(result), "columns": _columns(table)}


def experiments(python, folder):
    shutil.copy(Path(__file__).with_name("plug_in.py"), folder)
    shutil.copy(CLIP, folder)
    names = ["ew-idnc", "utility-idnc", "block-fec", PLUG_IN]
    found = {}
    for title, link in LINKS.items():
        text = SCENARIO.format(schedulers=json.dumps(names), link=link.replace("\n", ", "))
        (folder / "scenario.toml").write_text(text)
        result = json.loads(
            _layercast(python, folder, "experiment", "scenario.toml", "--out", title, "--json")
        )
        for run in result["schedulers"]:
            run.pop("wall_time", None)
        found[title] = dict(zip(names, map(_numbers, result["schedulers"]), strict=True))
    return found | {
        "keys": keys_of(result),
        "results.json": keys_of(json.loads((folder / title / "results.json").read_text())),
        "columns": {
            name: _columns((folder / title / name).read_text()) for name in ("receivers.csv", "gops.csv")
        },
        "files": {file.name: True for file in (folder / title).iterdir()},
        "plug-in": {file.stem: True for file in folder.glob("*.called")},
    }


def files(python, folder):
    commands = {
        "encode": ["encode", CLIP, "copy.mp4"],
        "inspect": ["inspect", CLIP],
        "inspect --summary": ["inspect", CLIP, "--summary"],
    }
    return {
        name: keys_of(json.loads(_layercast(python, folder, *words, "--json")))
        for name, words in commands.items()
    }


def figures(python, folder):
    """Slow, so the simulator's tests compare the run that they make anyway."""
    _layercast(python, folder, "reproduce", "--runs", 1, "--workers", 1, "--out", "out")
    return figures_in(folder / "out")


def figures_in(out):
    return {
        "results.json": keys_of(json.loads((out / "results.json").read_text())),
        "columns": _columns((out / "results.csv").read_text()),
        "files": {file.name: True for file in out.iterdir()},
    }


def _fetch(url, body=None):
    with _HTTP.open(url, body and json.dumps(body).encode(), timeout=30) as answer:
        return answer.headers.get_content_type(), answer.read().decode()


def _link(process):
    return re.search(r"http://[^/\s]+", process.wait_for_line("http://"))[0]


def _site(link, is_ready):
    wait_until(lambda: is_ready(json.loads(_fetch(f"{link}/api/status")[1])))
    answers = {route: _fetch(link + route) for route in ("/", "/api/status", "/metrics")}
    metrics = answers["/metrics"][1]
    return {
        "routes": {route: kind for route, (kind, _) in answers.items()},
        "status": keys_of(json.loads(answers["/api/status"][1])),
        "metrics": dict(re.findall(r"(?m)^# TYPE (layercast_\w+) (\w+)", metrics)),
        "labels": dict(re.findall(r'(?m)^(layercast_\w+)\{(\w+)="', metrics)),
    }


def _has_pictures(status):
    return any(receiver["pictures"] for receiver in status.get("receivers", []))


def broadcast(python, folder):
    with Processes() as run:
        layercast, ends = [*python, "-m", "layercast"], [run.group, *LOOPBACK, "--json"]
        receiver = run.start([*layercast, "recv", *ends, "out.mp4", "--web", 0], cwd=folder)
        sender = run.start(
            [*layercast, "send", CLIP, *ends, *ROOMY, "--loop", "--wait-for", 1, "--dashboard", 0], cwd=folder
        )
        found = {
            "send --dashboard": _site(_link(sender), _has_pictures),
            "recv --web": _site(_link(receiver), lambda status: status["layers"]),
        }
        sender.terminate()
        found["send"] = keys_of(sender.result())
        receiver.terminate()
        return found | {"recv": keys_of(json.loads(receiver.communicate(timeout=60)[0]))}


def demo(python, folder):
    with Processes() as run:
        flags = ["--loss", "0,0", "--dashboard", 0, "--out", "out", "--json"]
        process = run.start([*python, "-m", "layercast", "demo", CLIP, *flags], cwd=folder)
        link = _link(process)
        found = _site(link, _has_pictures)
        found["control"] = [keys_of(json.loads(_fetch(f"{link}/api/control", body)[1])) for body in CONTROLS][
            -1
        ]
        process.terminate()
        found["keys"] = keys_of(json.loads(process.communicate(timeout=120)[0]))
    return found | {
        "report.json": keys_of(json.loads((folder / "out/report.json").read_text())),
        "files": {file.name: True for file in (folder / "out").iterdir()},
    }


PROBES = {probe.__name__: probe for probe in (surface, simulations, experiments, files, broadcast, demo)}
