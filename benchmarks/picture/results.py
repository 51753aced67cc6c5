"""The medians of the runs, as a table and as a CSV file."""

import csv
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.picture.figures import Figures, disturbed
from benchmarks.picture.run import Run

_COLUMNS = {
    "psnr_mean_db": "mean dB",
    "psnr_worst_db": "worst dB",
    "longest_freeze": "freeze",
    "shown_worst_pct": "shown %",
    "video_kbits": "video kbit/s",
    "sent_mbits": "sent Mbit/s",
}
_HEALTH = ("stall_s", "lag_s")


class Row(NamedTuple):
    """The runs of one contender with one source in one case."""

    runs: list[Run]
    each: list[Figures]

    @property
    def key(self) -> tuple[str, str, str]:
        return self.runs[0].source.name, self.runs[0].case, self.runs[0].contender

    @property
    def medians(self) -> Figures:
        return {name: median(figures[name] for figures in self.each) for name in self.each[0]}

    @property
    def typical(self) -> Run:
        """The run with the median PSNR."""
        order = sorted(range(len(self.runs)), key=lambda place: self.each[place]["psnr_mean_db"])
        return self.runs[order[len(order) // 2]]

    @property
    def disturbed(self) -> int:
        return sum(map(disturbed, self.each))


def rows_of(runs: list[Run], results: list[Figures]) -> list[Row]:
    rows: dict[tuple[str, str, str], Row] = {}
    for run, figures in zip(runs, results, strict=True):
        row = rows.setdefault(Row([run], []).key, Row([], []))
        row.runs.append(run)
        row.each.append(figures)
    return list(rows.values())


def write_csv(rows: list[Row], path: Path) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row.medians))
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["source", "case", "contender", "runs", "disturbed_runs", *names, "settings"])
        for row in rows:
            medians = row.medians
            cells = [round(medians[name], 3) if name in medians else "" for name in names]
            settings = " ".join(f"{name}={value}" for name, value in row.runs[0].settings.items())
            writer.writerow([*row.key, len(row.runs), row.disturbed, *cells, settings])


def table(rows: list[Row]) -> str:
    lines = [
        f"{'source':10} {'case':11}{'contender':10}" + "".join(f"  {title}" for title in _COLUMNS.values())
    ]
    for row in rows:
        medians = row.medians
        cells = [f"  {round(medians.pop(name), 2):{len(title)}g}" for name, title in _COLUMNS.items()]
        notes = [f"  {name}={value:.3g}" for name, value in medians.items() if name not in _HEALTH]
        lines.append(
            "{:10} {:11}{:10}".format(*row.key) + "".join(cells + notes) + "  (busy)" * bool(row.disturbed)
        )
    if count := sum(row.disturbed for row in rows):
        lines.append(f"The machine was too busy during {count} of the runs. --repeat-busy makes those again.")
    return "\n".join(lines)
