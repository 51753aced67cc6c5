"""Running the command in a process, and reading its videos with a decoder that is not ours."""

import contextlib
import json
import shutil
import subprocess
import sys
import time

import psutil
import pytest

LAYERCAST = [sys.executable, "-m", "layercast"]
PATIENCE = 120


@contextlib.contextmanager
def started(*arguments, **options):
    command = [*LAYERCAST, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def result_of(process, status=0):
    out, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return json.loads(out)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def ffmpeg(*arguments):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    done = subprocess.run(
        ["ffmpeg", "-v", "error", "-nostdin", *map(str, arguments)], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def pictures_of(path):
    """Each picture's timestamp and MD5."""
    exact = ("-fps_mode", "passthrough", "-enc_time_base", "1/90000")
    table = ffmpeg("-copyts", "-i", path, "-an", *exact, "-f", "framemd5", "-")
    rows = [line.split(",") for line in table.splitlines() if not line.startswith("#")]
    return [(int(row[2]), row[5].strip()) for row in rows]
