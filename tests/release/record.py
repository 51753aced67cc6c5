"""`python -m tests.release.record [PROBE...]` writes the fixtures from the release, with PyAV 18."""

import json
import sys
import tempfile
from pathlib import Path

from testkit.release import unpack_release
from tests.release.probes import PROBES, RECORDED, figures

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        python = unpack_release(Path(scratch, "release"))
        probes = PROBES | {"figures": figures}
        for name in sys.argv[1:] or probes:
            (folder := Path(scratch, name)).mkdir()
            text = json.dumps(probes[name](python, folder), indent=1, sort_keys=True)
            (RECORDED / f"{name}.json").write_text(text + "\n")
