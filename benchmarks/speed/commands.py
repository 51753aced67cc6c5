"""Starting the real commands, and timing how soon they answer."""

import contextlib
import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness.processes import favour
from benchmarks.speed.bare import GROUP, LOOPBACK


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def group_flags(port: int) -> list[str]:
    return [f"udp://{GROUP}:{port}", "--interface", LOOPBACK]


@contextlib.contextmanager
def layercast(
    *arguments: object, out: int = subprocess.PIPE, log: int = subprocess.DEVNULL
) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "layercast", *map(str, arguments)]
    with subprocess.Popen(command, stdout=out, stderr=log, start_new_session=True) as process:
        favour(process.pid)
        try:
            yield process
        finally:
            process.kill()


def seconds_to_help() -> float:
    start = time.monotonic()
    with layercast("--help") as process:
        if process.wait():
            raise SystemExit("layercast --help failed")
        return time.monotonic() - start


def seconds_to_first_picture(video: Path, tries: int) -> list[tuple[float, float]]:
    """`recv` joins a running stream at 20% loss: the time until it listens, and from then to a picture."""
    (url, *flags), waits = group_flags(free_port()), []
    with layercast("send", video, url, *flags, "--loop", "--rate", "1350k"):
        time.sleep(2)
        for seed in range(tries):
            time.sleep(random.random() / 2)
            options = ["--format", "h264", "--loss", 0.2, "--seed", seed, "--timeout", "5s"]
            start = time.monotonic()
            with layercast("recv", url, "-", *flags, *options, log=subprocess.PIPE) as process:
                assert process.stdout
                assert process.stderr
                line, listening = process.stderr.readline(), time.monotonic()
                if b"listening" not in line or not process.stdout.read(1):
                    raise SystemExit(f"layercast recv gave no picture: {line!r}")
                waits.append((listening - start, time.monotonic() - listening))
    return waits
