"""A plot of every case, and one picture as each contender shows it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.picture.cases import CASES
from benchmarks.picture.results import Row
from benchmarks.race.plots import STYLES
from layercast.lab.analysis.quality import Luma

_CROP_HEIGHT, _CROP_WIDTH, _CAPTION, _GAP = 240, 320, 28, 8
_DPI = 100


def draw(rows: list[Row], path: Path) -> None:
    sources, cases, contenders = (
        list(dict.fromkeys(names)) for names in zip(*(row.key for row in rows), strict=True)
    )
    sheet = Figure(figsize=(max(7, 1 + 4 * len(sources)), 1.6 + 0.45 * len(cases)), layout="constrained")
    panels = sheet.subplots(1, len(sources), sharey=True, squeeze=False)[0]
    lines = {}
    for row in rows:
        source, case, contender = row.key
        label, colour, _ = STYLES[contender]
        mean, worst = row.medians["psnr_mean_db"], row.medians["psnr_worst_db"]
        height = cases.index(case) + 0.25 * (contenders.index(contender) - (len(contenders) - 1) / 2)
        axes = panels[sources.index(source)]
        axes.plot([worst, mean], [height] * 2, "|-", color=colour)
        (lines[label],) = axes.plot(mean, height, "o", color=colour)
        axes.annotate(
            f"{mean:.1f}", (mean, height), (6, -3), textcoords="offset points", fontsize=8, color=colour
        )
    for axes, source in zip(panels, sources, strict=True):
        axes.set(title=source, xlabel="Luma PSNR on screen (dB)", ylim=(len(cases) - 0.5, -0.5), xmargin=0.15)
        axes.set_yticks(range(len(cases)), [CASES[case].title for case in cases])
        axes.grid(axis="x", alpha=0.25)
    sheet.suptitle("1 Mbit/s and 500 ms: the mean of 8 receivers (dot) and the worst (tick)")
    sheet.legend(list(lines.values()), list(lines), loc="outside lower center", ncols=3, frameon=False)
    sheet.savefig(path, dpi=_DPI)


def draw_weak(rows: list[Row], path: Path) -> None:
    sources = list(dict.fromkeys(row.key[0] for row in rows))
    sheet = Figure(figsize=(max(6.5, 4.5 * len(sources)), 4), layout="constrained")
    panels = sheet.subplots(1, len(sources), sharey=True, squeeze=False)[0]
    for axes, source in zip(panels, sources, strict=True):
        for contender in dict.fromkeys(row.key[2] for row in rows):
            own = [row for row in rows if row.key[::2] == (source, contender)]
            losses = [100 * row.runs[0].network.losses[-1] for row in own]
            name, colour, _ = STYLES[contender]
            for figure, who, line in (
                ("psnr_mean_db", "the room", "o-"),
                ("ninth_psnr_db", "the ninth", "s--"),
            ):
                values = [row.medians[figure] for row in own]
                axes.plot(losses, values, line, color=colour, label=f"{name}, {who}")
        axes.set(title=source, xlabel="The ninth receiver's loss (%)")
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Luma PSNR on screen (dB)")
    sheet.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    sheet.savefig(path, dpi=_DPI)


def draw_stills(source: Luma, shown: dict[str, Luma], path: Path) -> None:
    """The middle of each picture, pixel for pixel."""
    tiles = {"Source": source} | {STYLES[contender][0]: luma for contender, luma in shown.items()}
    height, width = np.minimum(source.shape, (_CROP_HEIGHT, _CROP_WIDTH))
    top, left = (source.shape[0] - height) // 2, (source.shape[1] - width) // 2
    across, down = len(tiles) * (width + _GAP) - _GAP, height + _CAPTION
    sheet = Figure(figsize=(across / _DPI, down / _DPI), dpi=_DPI)
    for place, (title, luma) in enumerate(tiles.items()):
        at = place * (width + _GAP)
        sheet.figimage(luma[top : top + height, left : left + width], at, 0, cmap="gray", vmin=16, vmax=235)
        sheet.text((at + width / 2) / across, 1 - _CAPTION / 2 / down, title, ha="center", va="center")
    sheet.savefig(path, dpi=_DPI)
