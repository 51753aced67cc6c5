"""Starting processes from a program that is not ours."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def main_hidden() -> Iterator[None]:
    """Otherwise `multiprocessing` runs the user's script again in each process that starts meanwhile."""
    with _ONE_AT_A_TIME:
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main
