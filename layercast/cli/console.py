"""What goes to standard error: log lines, and the one line that explains a mistake."""

import logging
import sys


def printable(text: str) -> str:
    """Names from files and peers must not break a line or steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "warning: " if record.levelno >= logging.WARNING else ""
        try:
            erase_progress = "\r\x1b[K" if sys.stderr.isatty() else ""
            sys.stderr.write(f"{erase_progress}layercast: {level}{printable(record.getMessage())}\n")
            sys.stderr.flush()
        except OSError:
            pass  # A closed terminal must not end a broadcast.


def log_to_stderr() -> None:
    logger = logging.getLogger("layercast")
    logger.setLevel(logging.INFO)
    if not any(isinstance(handler, _StderrHandler) for handler in logger.handlers):
        logger.addHandler(_StderrHandler())
