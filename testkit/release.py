"""The first release, taken from the history, to run beside today's code."""

import compileall
import importlib.metadata
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "f50f383"

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGE_FOLDERS = (".", "common", "sender", "receiver")
_FOR_AV_19 = """
import av
real_open = av.open
av.open = lambda *args, metadata_errors=None, **options: real_open(*args, **options)
"""


class NoHistoryError(Exception):
    """This is no git checkout, or a shallow one."""


def unpack_release(folder: Path) -> list[str]:
    """Gives the words that start a Python in which `layercast` is the release. Add `-m layercast` to run it.

    The release cannot open a video with PyAV 19. There its `av.open` is made to ignore one argument, which
    lets it send a file that is already layered. It still cannot encode. Its own code is never changed.
    """
    command = ["git", "archive", COMMIT, "layercast", *_PACKAGE_FOLDERS[1:]]
    try:
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NoHistoryError(f"needs git, and a checkout whose history has {COMMIT}") from error
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # New in Python 3.11.4.
        files.extractall(folder)
    compileall.compile_dir(folder, quiet=1)
    if not importlib.metadata.version("av").startswith("18."):
        (folder / "sitecustomize.py").write_text(_FOR_AV_19)
    path = os.pathsep.join(str(folder.resolve() / name) for name in _PACKAGE_FOLDERS)
    # Without a safe path, the checkout's packages would win whenever it is the working directory.
    return ["env", f"PYTHONPATH={path}", "PYTHONSAFEPATH=1", sys.executable]
