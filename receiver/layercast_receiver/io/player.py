"""A player that is installed, fed MPEG-TS on its standard input."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile

from layercast_common.errors import LayercastError
from layercast_common.media.model import Gop
from layercast_receiver.io.sinks import PipeSink

PLAYERS = {
    "mpv": [
        "--msg-level=all=error",
        "--title=Layercast",
        "--cache=no",
        "--demuxer-lavf-analyzeduration=0.5",
        "-",
    ],
    "ffplay": [
        "-loglevel",
        "error",
        "-autoexit",
        "-window_title",
        "Layercast",
        "-analyzeduration",
        "500000",
        "-",
    ],
    "vlc": ["--quiet", "--play-and-exit", "-"],
}

_EXIT_SECONDS = 3.0


class PlayerClosedError(LayercastError):
    """The viewer has closed the window, which is no fault."""


class Player:
    def __init__(self, name: str | None = None) -> None:
        names = [name] if name else list(PLAYERS)
        found = next((one for one in names if shutil.which(one)), None)
        if found is None:
            raise LayercastError(
                f"--play found no {' or '.join(names)}; install one, or watch with --web 8080"
            )
        screens = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
        if sys.platform == "linux" and not name and not any(map(os.environ.get, screens)):
            raise LayercastError(
                "--play found no display; watch with --web 8080, or choose one with --player"
            )
        self.name = found
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [found, *PLAYERS[found]],
            # Ctrl-C is ours to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            bufsize=0,
        )
        assert self._process.stdin is not None
        self._stdin = self._process.stdin
        self._pipe = PipeSink(found, self._stdin.fileno(), "ts")

    def write(self, gop: Gop) -> None:
        try:
            self._pipe.write(gop)
        except LayercastError:
            if self._process.poll() is None and not self._exits():
                raise
            raise self._why_gone() from None

    def close(self) -> None:
        """Let it play what it has."""
        with self._stdin, contextlib.suppress(LayercastError):
            self._pipe.close()
        self._exits()

    def stop(self) -> None:
        self._process.terminate()
        if not self._exits():
            self._process.kill()
            self._process.wait()
        self._log.close()

    def _exits(self) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        return self._process.returncode is not None

    def _why_gone(self) -> LayercastError:
        if self._process.returncode == 0:
            return PlayerClosedError(f"{self.name} was closed")
        self._log.seek(0)
        said = (
            self._log.readline(200).decode(errors="replace").strip() or f"status {self._process.returncode}"
        )
        return LayercastError(f"{self.name} failed: {said}; try another --player, or --web 8080")
