"""The parent of the receiver processes: `python -m layercast.lab.runner.nursery DESCRIPTOR...`.

It imports once and forks a receiver for each descriptor, which is far cheaper than starting each afresh.
When its standard input ends, as it does however the run dies, it ends every receiver and then itself.
"""

import os
import signal
import socket
import sys
import time
import traceback

from layercast.lab.runner.worker import serve

_GRACE = 1.0


def _fork_receiver(own: int, others: list[int]) -> int:
    if pid := os.fork():
        os.close(own)
        return pid
    try:
        for descriptor in others:
            os.close(descriptor)
        serve(socket.socket(fileno=own))
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _reap(children: list[int]) -> None:
    """A receiver ends by itself when its channel closes, unless it is stopped or stuck."""
    deadline = time.monotonic() + _GRACE
    for pid in children:
        while not os.waitpid(pid, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            time.sleep(0.005)


def main(descriptors: list[int]) -> None:
    # The run decides how to stop, so that recordings are closed in order.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    children: list[int] = []
    try:
        for position, own in enumerate(descriptors):
            children.append(_fork_receiver(own, descriptors[position + 1 :]))
        sys.stdin.buffer.read()
    finally:
        _reap(children)


if __name__ == "__main__":
    main([int(argument) for argument in sys.argv[1:]])
    os._exit(0)
