"""Running a `plan` on real sockets (`live`) or on a virtual clock (`virtual`), for demos and experiments."""

MAX_PROCESSES = 200
