"""The stream's address, which may be left out, and the network flags that both ends have."""

import argparse
import mimetypes
import os
import re

from layercast.cli import UsageError
from layercast.cli.flags.options import Flags, flag_type, whole_number
from layercast_common.errors import LayercastError
from layercast_common.limits import MIN_MTU
from layercast_common.net.address import DEFAULT_URL
from layercast_common.units import parse_dscp
from layercast_receiver.media.formats import SUFFIXES


def add_url(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "url",
        nargs="?",
        metavar="URL",
        help=f"{purpose}; udp:// and the port may be left out "
        f"(default: {DEFAULT_URL}, or the code's own group)",
    )


def add_network_flags(parser: argparse.ArgumentParser) -> Flags:
    group = parser.add_argument_group("network")
    add = group.add_argument
    add("--interface", metavar="NAME_OR_ADDRESS", help="the network interface to use")
    add(
        "--mtu",
        type=whole_number(MIN_MTU, 65535),
        default=1500,
        metavar="BYTES",
        help="the largest IP packet to send (default: %(default)s)",
    )
    purpose = "mark packets for a priority queue: 0 to 63, or a name such as AF41, which is video on Wi-Fi"
    add("--dscp", type=flag_type(parse_dscp), default=0, metavar="MARK", help=purpose)
    add("--name", default="", help="by which the other end knows this one (default: the machine's name)")
    return group


def input_and_url(first: str | None, second: str | None, *, screen: bool) -> tuple[str, str | None]:
    """`send`'s first word is the input, unless that is the screen."""
    if first is None and not screen:
        raise UsageError("name an INPUT, or give --screen (see `layercast send --help`)")
    if screen and first is not None and (second is not None or _names_a_file(first)):
        raise UsageError(f"--screen is the input; drop it or {first}")
    source, url = ("", first) if screen else (first or "", second)
    if url is not None and _names_a_file(url):
        raise LayercastError(f"{url} is not a stream address; send takes one input, then udp://HOST:PORT")
    return source, url


def url_and_outputs(
    first: str | None, rest: list[str], format_name: str | None
) -> tuple[str | None, list[str]]:
    """`recv`'s first word is the address, unless it is an output."""
    if first is None:
        return None, rest
    # With --format a file may have any name, and there is at least one.
    is_the_file = format_name is not None and not rest and "://" not in first
    return (None, [first, *rest]) if is_the_file or _names_a_file(first) else (first, rest)


def _names_a_file(word: str) -> bool:
    if "://" in word or re.fullmatch(r"[0-9.]+|[^/\\]*:[0-9]+/?", word):
        return False
    suffix = os.path.splitext(word)[1].lower()
    is_video = suffix in SUFFIXES or mimetypes.types_map.get(suffix, "").startswith("video/")
    is_there = os.path.exists(word) and not os.path.isdir(word)
    return word == "-" or "/" in word or "\\" in word or is_video or is_there
