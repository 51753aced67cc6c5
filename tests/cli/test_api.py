"""The Python API, and the examples in docs/python.md as they are printed."""

import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import layercast
from layercast_common.media import read_pictures, sample_clip
from testkit.commands import Processes, free_port, new_group
from tests.support.shared import ROOT

BLOCKS = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text())
EXAMPLES = [code for code in BLOCKS if "udp://" in code]  # tests/lab/test_examples.py runs the others.


def test_the_examples_run(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/layered-v1.mp4", tmp_path / "clip.mp4")
    # Only the address changes, so that nothing leaves this machine.
    unicast = f"udp://127.0.0.1:{free_port()}"
    with Processes() as run:
        sending, receiving, failing = (
            run.start([sys.executable, "-c", code.replace("udp://239.255.42.1:5004", unicast)], cwd=tmp_path)
            for code in EXAMPLES
        )
        sending.finish()
        lines = receiving.finish()[0].decode().splitlines()
        assert failing.finish()[0].startswith(b"cannot read missing.mp4")
    assert lines[0].endswith("layer 0, (48, 64, 3)")
    assert all(len(code.splitlines()) < 10 for code in EXAMPLES)


def test_a_lossy_receiver_yields_the_pictures_that_were_sent_and_may_leave_early():
    group, sent = new_group(), {picture.pts: picture.digest() for picture in read_pictures(sample_clip())}
    with ThreadPoolExecutor() as pool:
        options = {"duration": 1, "latency": "3s", "rate": 20e6, "wait_for": 2, "interface": "127.0.0.1"}
        sending = pool.submit(layercast.send, sample_clip(), group, **options)
        impatient = pool.submit(lambda: next(layercast.receive(group, interface="127.0.0.1", timeout=60)))
        pictures = list(layercast.receive(group, interface="127.0.0.1", loss=0.2, timeout=60))
        sending.result()
    assert [(picture.pts, picture.digest()) for picture in pictures] == list(sent.items())[:32]
    assert isinstance(impatient.result(), layercast.Picture)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate": "fast"}, "not a rate"),
        ({"latency": 99}, "latency"),
        ({"scheduler": "best"}, "unknown scheduler"),
    ],
)
def test_bad_arguments_raise_one_kind_of_error(options, cause):
    with pytest.raises(layercast.LayercastError, match=cause):
        layercast.send(sample_clip(), new_group(), interface="127.0.0.1", **options)


def test_silence_raises_after_the_timeout():
    with pytest.raises(layercast.LayercastError, match="nothing heard"):
        next(layercast.receive(new_group(), interface="127.0.0.1", timeout="100ms"))
