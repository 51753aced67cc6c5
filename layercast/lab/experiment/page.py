"""An experiment's report: one HTML file that needs no other, and no script."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from layercast.lab.analysis.quality import FREEZE_PICTURES
from layercast.lab.analysis.tables import (
    RECEIVER_COLUMNS,
    SVC_NOTE,
    describe_chain,
    describe_pace,
    receiver_rows,
    scheduler_table,
)
from layercast.lab.experiment import plots
from layercast.lab.experiment.tables import ExperimentResults, SchedulerResult

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LEGEND = "Minimum: the layers of the worst receiver of each GOP. Frozen: the pictures missed in freezes."
_SECTIONS = (
    (
        "Layers over time",
        plots.layers_over_time,
        "Each point covers about a second. Dashed lines mark changes in the timeline.",
    ),
    (
        "Layers by receiver",
        plots.layers_by_receiver,
        "Each cell is one GOP. Grey marks a receiver that is away. Every scheduler met the loss at the top.",
    ),
    (
        "Picture quality",
        plots.picture_quality,
        "PSNR of luma against the source, where a missing picture shows the last one. "
        f"Identical pictures are drawn at {plots.PSNR_CEILING:.0f} dB.",
    ),
    (
        "Freezes",
        plots.freezes,
        f"A freeze is {FREEZE_PICTURES} or more missing pictures in a row. Fewer are a lower frame rate.",
    ),
    ("Airtime", plots.airtime, "Everything that the sender emitted, IP and UDP headers included."),
)
_PICTURES = (
    "Full or small picture",
    plots.picture_by_receiver,
    "Each cell is one GOP. The small picture is enlarged before its PSNR is taken.",
)


def render_page(results: ExperimentResults, description: str, runs: plots.Runs) -> str:
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    header, *rows = scheduler_table([(run.label, run) for run in results.schedulers])
    sections = [*_SECTIONS]
    if any(run.small_picture_pct for run in results.schedulers):
        sections.insert(2, _PICTURES)
    video = results.video
    origin = "was encoded in each run" if video.steered else f"has the SHA-256 {video.sha256}"
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(results.title)}</title>\n<style>\n{style}</style>\n<main>",
        f"<h1>{escape(results.title)}</h1>",
        *(f"<p>{escape(paragraph)}</p>" for paragraph in description.split("\n\n") if paragraph.strip()),
        f'<p class="note">{escape(_setting(results))}</p>',
        _table(header, rows),
        f'<p class="note">{_LEGEND}</p>',
        *[f'<p class="note">{SVC_NOTE}</p>'] * results.video.svc,
        *(_figure(title, plots.draw(plot, runs), caption) for title, plot, caption in sections),
        "<h2>Each receiver</h2>",
        *map(_receivers, results.schedulers),
        "<h2>Repeat it</h2>",
        f"<pre>{escape(results.command)}</pre>",
        f'<p class="note">Layercast {escape(results.layercast)}. The video, {escape(video.name)}, '
        f"{origin}. The scenario:</p>",
        f"<pre>{escape(results.scenario.strip())}</pre>\n</main>\n</html>\n",
    ]
    return "\n".join(parts)


def _setting(results: ExperimentResults) -> str:
    run = results.schedulers[0]
    where = "Live, with real processes" if results.mode == "live" else "On the virtual network"
    rate = (
        "a bitrate that each run chooses" if results.video.steered else f"{run.video_rate / 1000:.0f} kbit/s"
    )
    return (
        f"{where}, with seed {results.seed} and {len(run.receivers)} receivers. "
        f"The video lasts {run.duration:.1f} s at {rate}. "
        f"The link has {describe_pace(results.sender)}."
    )


def _figure(title: str, svg: bytes, caption: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    image = f'<img alt="Plot: {title.lower()}" src="{source}">'
    return f'<h2>{title}</h2>\n<p class="note">{caption}</p>\n<div class="wide" tabindex="0">{image}</div>'


def _receivers(run: SchedulerResult) -> str:
    table = _table(RECEIVER_COLUMNS, receiver_rows(run))
    note = f'<p class="note">The video took {run.video_rate / 1000:.0f} kbit/s. {describe_chain(run)}</p>'
    return f"<details><summary>{escape(run.label)}</summary>\n{note}\n{table}</details>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f'<div class="wide" tabindex="0"><table>\n{line("th", header)}{body}</table></div>'
