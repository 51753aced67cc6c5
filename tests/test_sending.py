"""Settings reach their fields by name, so one that is misnamed would be ignored without a word."""

import dataclasses
import inspect

import pytest

import layercast
from layercast import cli, sending
from layercast_sender.config import SenderConfig
from layercast_sender.io.access import Access
from layercast_sender.media.options import VideoOptions

FIELDS = {
    *sending._OF_THE_BROADCAST,
    *SenderConfig.model_fields,
    *(field.name for kind in (Access, VideoOptions) for field in dataclasses.fields(kind)),
    "closed_gops",
}


def test_every_flag_and_argument_has_a_field_or_is_the_callers_own():
    arguments = set(inspect.signature(layercast.send).parameters)
    assert arguments - FIELDS == {"source", "url", "scheduler", "params", "on_code"}
    assert set(vars(cli.command_parser("send").parse_args([]))) - FIELDS == {
        *("input", "url", "no_audio", "input_option"),
        *("scheduler", "threshold", "selection", "fairness", "param"),
        *("dashboard", "controls", "web", "allow_host"),
        *("json", "packet_log", "overwrite", "traceback"),
    }


class OpenedError(Exception):
    pass


@pytest.fixture
def opened(monkeypatch):
    """What a call would make its broadcast from."""

    def broadcast(source, url, config, scheduler, video, **own):
        raise OpenedError(config, video, own)

    def made_by(call, *arguments, **settings):
        with pytest.raises(OpenedError) as stop:
            call(*arguments, **settings)
        return stop.value.args

    monkeypatch.setattr(sending, "Broadcast", broadcast)
    return made_by


def test_the_command_and_python_open_the_same_broadcast(opened):
    settings = {"monitor": "2", "rate": "2M", "delay": "200ms", "small_picture": "off", "dscp": "AF41"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    config, video, own = opened(layercast.send, private=True, **settings)
    assert opened(cli.main, ["send", "--private", *flags]) == (config, video, own | {"port": 0})
    assert config == SenderConfig(rate=2e6, delay=0.2)
    assert video == VideoOptions(screen=True, monitor="2")
    assert (own["access"], own["small_picture"], own["dscp"]) == (Access(private=True), "off", 34)


def test_a_one_way_link_gets_closed_gops_and_no_stated_time_leaves_it_open(opened):
    config, _, own = opened(cli.main, ["send", "talk.mp4", "--assumed-loss", "0"])
    assert (config.assumed_loss, config.may_take_latency, own["closed_gops"]) == (0, True, True)
