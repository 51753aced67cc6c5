"""What the status and the metrics say of the encoder, of each receiver's picture, and of trouble."""

import logging
from dataclasses import replace

import pytest

from layercast.dashboard import warnings
from layercast.dashboard.sender import SenderSite
from layercast_common.events import Notice, log_notice
from layercast_common.gop import EncoderTarget, LayeredGop, Link
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.schedulers import SchedulerSpec
from testkit.room import GOP_SECONDS, Room
from tests.dashboard.test_status import scrape
from tests.support.web import served, site_of_room


async def test_a_chain_shows_its_bitrate_and_why_each_key_picture_was_made(http):
    room, site = Room([0], rate=5e5), SenderSite(SchedulerSpec(name="adaptive"), "periodic")
    sender, made = room.network.sender, -1
    room.network.on_sender_event = site.on_event
    site.attach(sender)
    sender.steer_encoder(EncoderOptions(), room.network.now)
    for number in range(16):
        if number == 6:
            room.join(name="late")
        target: EncoderTarget = sender.status().target
        gop = LayeredGop(
            (b"a" * 300, b"b" * 900, b"c" * 300), (8, 2, 6), GOP_SECONDS, Link(target.keys > made, 1)
        )
        made = target.keys
        site.on_gop(gop)
        room.feed(gop)
    async with served(site) as url:
        status, metrics = site.status(), await scrape(http, url)
    assert [key["reason"] for key in status["key_pictures"]] == ["start", "joiner"]
    assert metrics["layercast_sender_key_picture_reasons_total", "joiner"] == 1
    assert 2e5 < status["bitrate_chosen"] == metrics["layercast_sender_bitrate_chosen_bits_per_second",] < 5e5
    assert (status["chained"], status["small_picture"], status["rate_found"]) == (True, True, None)
    assert [metrics["layercast_sender_member_picture", kind, "late"] for kind in ("full", "small")] == [1, 0]

    found = replace(sender.status(), bottleneck=4e5)
    site.attach(type("Sender", (), {"status": lambda _: found})())
    async with served(site) as url:
        assert (await scrape(http, url))["layercast_sender_rate_found_bits_per_second",] == 4e5


async def test_figures_age_when_the_source_dies(http):
    site, room = site_of_room([("hall", 0)], gops=3)
    assert (site.status()["state"], site.status()["receivers"][0]["picture"]) == ("live", "full")
    room.network.run_for(27)
    async with served(site) as url:
        status, metrics = site.status(), await scrape(http, url)
    assert (status["state"], status["stalled_seconds"]) == ("stalled", pytest.approx(28, abs=1))
    assert (status["fps"], status["rate_video"], status["receivers"][0]["shown"]) == (0, 0, 0)
    assert metrics["layercast_sender_member_frames_per_second", "hall"] == 0
    assert metrics["layercast_sender_member_picture", "none", "hall"] == 1


def test_a_warning_stands_until_its_end_is_told_or_it_is_no_longer_repeated(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "layercast")
    logger, log = logging.getLogger("layercast"), warnings.WarningLog()
    monkeypatch.setattr(logger, "handlers", [log])

    def standing():
        return [each["message"] for each in log.describe() if each["standing"]]

    logger.info("dashboard at a link with its token")
    logger.warning("plain")
    for notice in (Notice("source-lost", "gone"), Notice("full", "one"), Notice("full", "two")):
        log_notice(notice)
    assert standing() == ["two", "gone", "plain"]
    monkeypatch.setattr(warnings, "_STANDING_SECONDS", 0)
    assert standing() == ["gone"]
    log_notice(Notice("source-back", "back", warning=False))
    assert (standing(), len(log.describe())) == ([], 4)
