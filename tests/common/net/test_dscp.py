import socket
import sys

import pytest

from layercast_common.errors import LayercastError
from layercast_common.net.address import parse_url
from layercast_common.net.route import Route
from layercast_common.net.sockets import open_group_sender, open_reporter, open_unicast_sender
from layercast_common.units import parse_dscp


def test_marks_are_numbers_or_names():
    assert [parse_dscp(text) for text in ("0", "63", "af41", "CS5", "EF", "AF13")] == [0, 63, 34, 40, 46, 14]


@pytest.mark.parametrize("text", ["64", "-1", "AF51", "", "3.5", "True"])
def test_anything_else_is_refused(text):
    with pytest.raises(LayercastError, match="0 to 63"):
        parse_dscp(text)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows marks packets only by its QoS policy")
def test_every_socket_that_sends_is_marked():
    group, own = (
        Route(parse_url(url), "127.0.0.1") for url in ("udp://239.255.42.1:5004", "udp://127.0.0.1:5004")
    )
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        free = Route(parse_url(f"udp://127.0.0.1:{probe.getsockname()[1]}"), None)
    for opened in (
        open_group_sender(group, 0, 0, 34),
        open_unicast_sender(free, 0, 34),
        open_reporter(own, 34),
    ):
        with opened:
            assert opened.getsockopt(socket.IPPROTO_IP, socket.IP_TOS) == 34 << 2


@pytest.mark.parametrize(("ttl", "unicast"), [(0, 1), (4, 4)])
def test_the_ttl_holds_for_the_group_and_for_answers(ttl, unicast):
    with open_group_sender(Route(parse_url("udp://239.255.42.1:5004"), "127.0.0.1"), 0, ttl) as opened:
        assert opened.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL) == ttl
        assert opened.getsockopt(socket.IPPROTO_IP, socket.IP_TTL) == unicast
