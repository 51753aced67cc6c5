"""`--packet-log`: both ends' accounts of every packet agree, and suffice to replay a GOP."""

import json
import os
from collections import Counter, defaultdict
from functools import partial

import pytest

from layercast_common.errors import LayercastError
from layercast_common.net import packet_log as logs
from layercast_common.net.packet_log import merged_logs, packet_log
from layercast_sender.media import sample_clip
from testkit.commands import LAYERCAST, Processes
from testkit.room import Room
from tests.support.shared import FIXTURES


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def only(lines, **wanted):
    return [line for line in lines if wanted.items() <= line.items()]


def logged_room(folder, scheduler, **config):
    room = Room([0.4, 0.2], scheduler, **config)
    with packet_log(folder / "s", "sender") as sender, packet_log(folder / "r", "receiver") as receiver:
        room.network.sender.trace, room.listeners[1].machine.trace = sender, receiver
        room.network.deliver(b"noise", room.listeners[1].node)
        room.play(6).finish()
    return room, read(folder / "s"), read(folder / "r")


@pytest.mark.parametrize(
    ("scheduler", "config", "results"),
    [
        ("adaptive", {"rate": 1.4e6, "first_sequence": (1 << 32) - 50}, {"decoded", "stored"}),
        ("ew-idnc", {"slots": 25, "feedback": "lockstep"}, {"decoded", "redundant"}),
    ],
)
def test_the_logs_account_for_every_packet(scheduler, config, results, tmp_path):
    room, sender, receiver = logged_room(tmp_path, scheduler, **config)
    sent, counters = only(sender, event="sent", type="video"), room.listeners[1].machine.status().counters
    heard, erased = (only(receiver, event=event, type="video") for event in ("heard", "erased"))
    assert len(sent) == room.counters["video_packets"]
    assert (len(heard), len(erased)) == (counters["packets"], counters["erased_packets"])
    by_sequence, same = (
        {line["sequence"]: line for line in sent},
        ("gop", "slot", "members", "coding", "rider"),
    )
    assert all(line[key] == by_sequence[line["sequence"]][key] for line in heard + erased for key in same)
    made = Counter(line["result"] for line in heard)
    assert made.keys() >= results
    assert made["decoded"] + made["stored"] + made["rider"] == counters["useful_packets"]
    assert len(only(sender, event="heard", type="report")) == room.counters["reports"]
    assert [line["bytes"] for line in only(receiver, event="refused")] == [5]
    released = [(line["gop"], line["layers"]) for line in only(receiver, event="released")]
    assert released == [(event.gop, len(event.layers)) for event in room.listeners[1].released]
    for closed in only(sender, event="closed"):
        of_gop = only(sent, gop=closed["gop"])
        sources = [line["members"][0] for line in only(of_gop, why="source")]
        assert 0 < len(sources) == len(set(sources)) <= closed["layer_ends"][-1]
    assert only(sent, why="repair")


def test_under_lockstep_a_packet_is_for_exactly_those_who_can_decode_it(tmp_path):
    room, sender, receiver = logged_room(tmp_path, "ew-idnc", slots=25, feedback="lockstep")
    name = only(sender, type="report", receiver=room.listeners[1].machine.id)[0]["name"]
    meant = {line["sequence"]: name in line["for"] for line in only(sender, event="sent", type="video")}
    held = defaultdict(set)
    for line in only(receiver, event="heard", type="video"):
        assert meant[line["sequence"]] == (line["result"] == "decoded")
        held[line["gop"]].update(line.get("decoded", ()))
    for closed, released in zip(only(sender, event="closed"), only(receiver, event="released"), strict=True):
        whole = [set(range(end)) <= held[closed["gop"]] for end in closed["layer_ends"]]
        assert sum(whole) == released["layers"]


def test_every_field_of_a_version_1_log_is_still_written(tmp_path):
    _, sender, receiver = logged_room(tmp_path, "adaptive", rate=1.2e6)
    written = defaultdict(set)
    for line in sender + receiver:
        written[line["node"], line["event"], line.get("type")].update(line)
    # Injected loss may erase no beacon at all in so short a run.
    stored = [
        line for line in read(FIXTURES / "packet-log-v1.jsonl") if line["event"] not in ("erased", "unsent")
    ]
    assert len(stored) > 6
    for line in stored:
        # `formats` was a field of the earlier protocol's Join.
        assert set(line) - {"formats"} <= written[line["node"], line["event"], line.get("type")], line


def test_logging_changes_nothing_that_is_sent(tmp_path):
    logged, *_ = logged_room(tmp_path, "adaptive", rate=1.2e6)
    assert logged.counters == Room([0.4, 0.2], rate=1.2e6).play(6).finish().counters


def write_lines(path, count, **fields):
    with packet_log(path, "node") as trace:
        for _ in range(count):
            trace(0.0, "sent", lambda: fields)


def test_a_log_that_falls_behind_says_how_much_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_MOST_WAITING", 3)
    monkeypatch.setattr(logs, "_WRITE_SECONDS", 60)
    with pytest.raises(LayercastError, match="has gaps"):
        write_lines(tmp_path / "log", 10)
    assert [line.get("lines") for line in read(tmp_path / "log")] == [None, None, None, 7]


def test_a_full_disk_ends_the_log_and_not_the_stream(caplog):
    with pytest.raises(LayercastError, match="incomplete"), packet_log("/dev/full", "node") as trace:
        trace(0.0, "sent", dict)
    assert "No space left on device; the log ends here" in caplog.text


def test_a_reader_that_stalls_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_PATIENCE", 0.2)
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(LayercastError, match="nothing has read it"):
        write_lines(pipe, 100, padding="x" * 10_000)
    os.close(reader)


def test_an_old_log_is_replaced_only_when_asked(tmp_path):
    (log := tmp_path / "log").write_text("last week")
    with pytest.raises(LayercastError, match="--overwrite"), packet_log(log, "node"):
        pass
    assert log.read_text() == "last week"
    with packet_log(log, "node", overwrite=True) as trace:
        trace(0.0, "sent", dict)
    assert len(read(log)) == 1


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("first", [partial(packet_log, node="node"), merged_logs])
def test_a_log_that_is_being_written_is_never_replaced(first, overwrite, tmp_path):
    with (
        first(tmp_path / "log"),
        pytest.raises(LayercastError, match="another Layercast"),
        packet_log(tmp_path / "log", "other", overwrite=overwrite),
    ):
        pass


@pytest.mark.parametrize(("name", "words"), [("link", "in use"), ("absent/log", "cannot write")])
def test_a_log_never_replaces_another_file_of_the_command(name, words, tmp_path):
    (tmp_path / "video").write_text("kept")
    (tmp_path / "link").hardlink_to(tmp_path / "video")
    with (
        pytest.raises(LayercastError, match=words),
        packet_log(tmp_path / name, "node", [None, tmp_path / "video"]),
    ):
        pass
    assert (tmp_path / "video").read_text() == "kept"


def test_the_demo_writes_one_log_for_all_its_processes(tmp_path):
    flags = ["--receivers", 2, "--duration", 0.5, "--no-side-by-side", "--out", tmp_path / "out"]
    with Processes() as run:
        run.start([*LAYERCAST, "demo", sample_clip(), *flags, "--packet-log", tmp_path / "log"]).finish()
    lines = read(tmp_path / "log")
    sent = {line["sequence"] for line in only(lines, node="sender", type="video")}
    assert sent
    for node in ("receiver-1", "receiver-2"):
        assert {line["sequence"] for line in only(lines, node=node, type="video")} == sent
        assert [line["gop"] for line in only(lines, node=node, event="released")] == [0, 1]
