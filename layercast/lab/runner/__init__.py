"""Running a `plan` on real sockets (`live`) or on a virtual clock (`virtual`), for demos and experiments.

The video is encoded before the run (`prepared`) or during it (`steered`).
"""

MAX_PROCESSES = 200
