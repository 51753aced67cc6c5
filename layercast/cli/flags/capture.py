"""The flags that capture this machine's screen and sound."""

import argparse


def add_capture_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("screen and sound").add_argument
    add("--screen", action="store_true", help="send the primary monitor, in place of INPUT")
    add(
        "--monitor", metavar="N|all", help="send this monitor; `layercast screens` lists monitors and windows"
    )
    add("--region", metavar="WxH+X+Y", help="send this part of the desktop, or of --monitor")
    add("--window", metavar="TITLE", help="send the window whose title has these words")
    add(
        "--sound",
        action="append",
        metavar="INPUT",
        help="take the sound from `system` (what the computer plays), `default` (the microphone), "
        "a device such as pulse:NAME, a file or a URL; give it twice to mix the first two",
    )
