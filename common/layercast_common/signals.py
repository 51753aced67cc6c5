"""The signals that ask a program to end, which differ between systems."""

import signal


def stop_signals() -> list[signal.Signals]:
    """Without SIGHUP under `nohup`, which ignores it on purpose."""
    named = (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"))
    return [
        each for each in named if each and (each.name, signal.getsignal(each)) != ("SIGHUP", signal.SIG_IGN)
    ]
