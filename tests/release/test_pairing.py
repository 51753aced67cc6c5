"""Today's `send` and `recv` with the first release's, on loopback."""

import subprocess
import sys

import pytest

from layercast_common.media import read_pictures
from layercast_common.protocol.keyfile import create_key_file
from testkit.commands import LOOPBACK, ROOMY, Processes
from testkit.release import NoHistoryError, unpack_release
from tests.release.probes import CLIP


@pytest.fixture(scope="module")
def pythons(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    try:
        release = unpack_release(folder)
    except NoHistoryError as error:
        pytest.skip(str(error))
    where = "import layercast as a, layercast_common as b; print(a.__file__, b.__file__)"
    assert subprocess.check_output([*release, "-c", where], text=True).count(str(folder.resolve())) == 2
    return {"release": release, "today": [sys.executable]}


@pytest.mark.parametrize("keyed", [False, True], ids=["plain", "keyed"])
@pytest.mark.parametrize(("sending", "receiving"), [("release", "today"), ("today", "release")])
def test_every_picture_crosses_a_lossy_link(sending, receiving, keyed, pythons, tmp_path):
    create_key_file(tmp_path / "key")
    with Processes() as run:
        ends = [run.group, *LOOPBACK, "--json", *["--key-file", tmp_path / "key"] * keyed]
        recv = ["recv", *ends, tmp_path / "out.mp4", "--loss", "0.2", "--name", "other"]
        receiver = run.start([*pythons[receiving], "-m", "layercast", *recv])
        sender = run.start(
            [*pythons[sending], "-m", "layercast", "send", CLIP, *ends, *ROOMY, "--wait-for", 1]
        )
        sent, _ = sender.result(), receiver.result()
    assert sent["counters"]["reports"] > 0
    got, clip = (
        [picture.digest() for picture in read_pictures(path)] for path in (tmp_path / "out.mp4", CLIP)
    )
    assert got == clip
