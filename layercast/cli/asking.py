"""Asking for a private stream's code in the terminal."""

import asyncio
import contextlib
import os
import sys
import threading

from layercast.cli.console import say
from layercast_common.errors import LayercastError
from layercast_receiver.io.diagnosis import State
from layercast_receiver.io.shell import ReceiverShell

_POLL_SECONDS = 0.1


def has_terminal() -> bool:
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        return False
    if sys.platform != "win32":
        # A job in the background is stopped if it reads.
        with contextlib.suppress(OSError):
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return True


async def ask_until_heard(shell: ReceiverShell) -> None:
    """The receiver runs meanwhile: a code may be right, and its sender only late."""
    reader: threading.Thread | None = None
    lines: list[bytes] = []
    while shell.state is not State.RECEIVING:
        if lines:
            reader, line = None, lines.pop()
            if not line:
                return
            try:
                await asyncio.to_thread(shell.enter_code, line.decode(errors="replace"))
            except LayercastError as error:
                say(str(error))
        if reader is None and shell.state in (State.NEEDS_CODE, State.WRONG_CODE):
            print("Code: ", end="", file=sys.stderr, flush=True)
            # Not by `input`, whose lock a thread that is still waiting would hold at the exit.
            reader = threading.Thread(target=lambda: lines.append(os.read(0, 1024)), daemon=True)
            reader.start()
        await asyncio.sleep(_POLL_SECONDS)
