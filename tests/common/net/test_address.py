import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layercast_common.errors import LayercastError
from layercast_common.net.address import Endpoint, parse_url
from layercast_common.net.interfaces import find_interface
from layercast_common.net.route import Route
from layercast_common.net.sockets import open_unicast_sender


@pytest.mark.parametrize(
    ("url", "endpoint"),
    [
        ("udp://239.255.42.1:5004", Endpoint("239.255.42.1", 5004, "multicast")),
        (" UDP://@239.255.42.1:5004/\n", Endpoint("239.255.42.1", 5004, "multicast")),
        ("udp://[FF15::42]:1", Endpoint("ff15::42", 1, "multicast")),
        ("udp://[ff02::42%eth0]:5004", Endpoint("ff02::42", 5004, "multicast", "eth0")),
        ("udp://255.255.255.255:65535", Endpoint("255.255.255.255", 65535, "broadcast")),
        ("udp://127.255.255.255:5004", Endpoint("127.255.255.255", 5004, "broadcast")),
        ("udp://:5004", Endpoint("", 5004, "unicast")),
        ("udp://localhost:5004", Endpoint("127.0.0.1", 5004, "unicast")),
        ("udp://[::1]:5004", Endpoint("::1", 5004, "unicast")),
        ("239.255.42.7:6000", Endpoint("239.255.42.7", 6000, "multicast")),
        ("udp://239.255.42.7", Endpoint("239.255.42.7", 5004, "multicast")),
        ("localhost", Endpoint("127.0.0.1", 5004, "unicast")),
        (":6000", Endpoint("", 6000, "unicast")),
        ("6000", Endpoint("239.255.42.1", 6000, "multicast")),
        ("[ff15::42]", Endpoint("ff15::42", 5004, "multicast")),
        ("ff02::42%eth0", Endpoint("ff02::42", 5004, "multicast", "eth0")),
        ("udp://ff15::42", Endpoint("ff15::42", 5004, "multicast")),
    ],
)
def test_an_address_names_its_mode(url, endpoint):
    assert parse_url(url) == endpoint
    assert parse_url(str(endpoint)) == endpoint


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("", "udp://HOST:PORT"),
        ("udp://", "udp://HOST:PORT"),
        ("rtp://239.255.42.1:5004", "udp://HOST:PORT"),
        ("udp://239.255.42.1:", "udp://HOST:PORT"),
        ("70000", "from 1 to 65535"),
        ("udp://239.255.42.1:0", "from 1 to 65535"),
        ("udp://239.255.42.1:65536", "from 1 to 65535"),
        ("udp://239.255.42:5004", "not an IP address"),
        ("udp://239.255.42.256:5004", "not an IP address"),
        ("udp://ff15::42:5004", "in brackets"),
        ("udp://239.255.42.1:5004?ttl=4", "as flags"),
    ],
)
def test_a_slip_gets_its_fix(url, advice):
    with pytest.raises(LayercastError, match=advice):
        parse_url(url)


@given(st.text("0123456789.:[]%@/ \0\nfé", max_size=24))
def test_any_text_gives_an_endpoint_or_one_line(text):
    def no_such_host(*_, **__):
        raise socket.gaierror

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", no_such_host)
        try:
            said = str(parse_url(f"udp://{text}:5004").port)
        except LayercastError as error:
            said = str(error)
    assert len(said.splitlines()) == 1


def test_an_interface_is_found_by_name_or_address():
    loopback = find_interface("127.0.0.1")
    assert loopback.is_loopback
    assert find_interface(loopback.name).index == loopback.index
    with pytest.raises(LayercastError, match=f"no interface 'wlan99' here; .* one of .*{loopback.name}"):
        find_interface("wlan99")


def test_a_port_in_use_is_named():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        route = Route(parse_url(f"udp://127.0.0.1:{other.getsockname()[1]}"), None)
        with pytest.raises(LayercastError, match="another program has that port"):
            open_unicast_sender(route, None)
