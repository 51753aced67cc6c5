"""Real `layercast` processes on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time

LAYERCAST = [sys.executable, "-m", "layercast"]
LOOPBACK = ["--interface", "127.0.0.1"]
ROOMY = ["--latency", "3s", "--rate", "20M"]
"""Enough that a loaded machine loses nothing."""


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


def new_group():
    port = free_port()
    return f"udp://239.255.{port >> 8}.{port & 255}:{port}"


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Process(subprocess.Popen):
    def wait_for_line(self, words):
        """Read standard error up to the line that holds `words`."""
        for line in self.stderr:
            if words in line.decode():
                return line.decode()
        raise AssertionError(f"it ended without saying {words!r}")

    def finish(self, status=0):
        """Standard output, and the rest of standard error."""
        out, errors = self.communicate(timeout=120)
        assert self.returncode == status, errors.decode()
        assert b"Traceback" not in errors
        return out, errors.decode()

    def result(self):
        return json.loads(self.finish()[0])


class Processes(contextlib.ExitStack):
    """Ends every process that it started."""

    def __init__(self):
        super().__init__()
        self.group = new_group()

    def start(self, command, **options):
        pipes = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "bufsize": 0,
        }
        process = self.enter_context(Process([str(word) for word in command], **pipes | options))
        self.callback(process.kill)
        return process

    def send(self, source, *flags, receivers=1, **options):
        command = [*LAYERCAST, "send", source, self.group, *LOOPBACK, *ROOMY, "--wait-for", receivers, *flags]
        return self.start(command, **options)

    def recv(self, *words, **options):
        return self.start([*LAYERCAST, "recv", self.group, *words, *LOOPBACK], **options)
