"""Draws every plot. Others say what is to be seen, as panels of series, and this is how it looks."""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure as Figure
from numpy.typing import ArrayLike

from layercast.lab.folder import check_output
from layercast_common.errors import LayercastError

COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#7f7f7f", "#882255", "#999933", "#332288", "#44aa99"),
)
"""The first seven are Okabe and Ito's, which colour-blind readers can tell apart."""
MARKERS = {
    "o": "\u25cf",
    "s": "\u25a0",
    "^": "\u25b2",
    "D": "\u25c6",
    "v": "\u25bc",
    "P": "\u271a",
    "X": "\u2716",
}
"""Each with its character, for a legend outside the plot."""
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
NO_VALUE = "#c9cdd2"

_FILLS = ("full", "none", "left", "bottom", "right")
_FORMATS: dict[str, dict[str, None]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
"""With the metadata to leave out, so that the same results give the same file."""
_LEGEND_ROW, _CHARACTERS_AN_INCH = 0.17, 16.5
_MARK_WIDTH = 0.04
"""As a share of the x axis."""
_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.wspace": 0.05,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e3e6ea",
    "lines.linewidth": 1.1,
    "errorbar.capsize": 2,
    # Publishers refuse the default, Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "layercast",
    "text.parse_math": False,
}


@dataclass(frozen=True, slots=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    x_error: ArrayLike | None = None
    y_error: ArrayLike | None = None
    kind: Literal["line", "dots", "steps", "bars", "level"] = "line"
    """A level has one y, for all x."""
    hue: int = 0
    """Picks the colour and the marker."""
    variant: int = 0
    """Picks the dashes and the marker's fill, so that series differ without colour too."""
    marker_size: float = 3.8
    notes: Sequence[str] = ()
    """Written beside the points."""


@dataclass(frozen=True, slots=True)
class Axis:
    label: str = ""
    limits: tuple[float, float] | None = None
    names: Mapping[float, str] | None = None
    """The ticks, where they are not to be chosen."""
    log: bool = False
    whole: bool = False


@dataclass(frozen=True, slots=True)
class Heat:
    """Percentages as colours, with rows at y = 1, 2, and so on. NaN is drawn in `NO_VALUE`."""

    edges: ArrayLike
    values: ArrayLike
    colours: str | Sequence[str]
    """The name of one of matplotlib's scales, or even steps."""


@dataclass(frozen=True, slots=True)
class Panel:
    series: Sequence[Series] = ()
    title: str = ""
    x: Axis = Axis()
    y: Axis = Axis()
    heat: Heat | None = None
    marks: Mapping[float, str] = field(default_factory=dict)
    """Letters above places on the x axis."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """How a notebook shows it, without pyplot."""
        return render(self, ".png", dpi=130)


def draw(
    panels: Sequence[Panel],
    *,
    title: str = "",
    size: tuple[float, float] = (7.16, 2.6),
    columns: int | None = None,
    legend: bool = True,
    font_size: float = 8,
) -> Figure:
    """`size` is in inches, without the legend. By default it is two columns of a paper, with one row."""
    with matplotlib.rc_context(_STYLE | {"font.size": font_size}):
        figure, columns = _Figure(figsize=size, layout="constrained"), columns or len(panels)
        handles: dict[str, Any] = {}
        for place, panel in enumerate(panels):
            axes = figure.add_subplot(-(-len(panels) // columns), columns, place + 1)
            handles |= _panel(axes, panel)
            # Panels side by side share the names of their rows.
            axes.tick_params(labelleft=not (panel.y.names and place % columns))
        if title:
            figure.suptitle(title)
        labels = [label for label in handles if label and label not in (panels[0].y.names or {}).values()]
        # matplotlib may leave out a label that begins with an underscore.
        shown = {" " * label.startswith("_") + label: handles[label] for label in labels}
        if legend and shown:
            fit = size[0] * _CHARACTERS_AN_INCH * 8 / font_size // (8 + max(map(len, shown)))
            rows = -(-len(shown) // max(1, int(fit)))
            figure.set_figheight(size[1] + rows * _LEGEND_ROW)
            look = {"ncols": -(-len(shown) // rows), "frameon": False, "handlelength": 3}
            figure.legend(list(shown.values()), list(shown), loc="outside lower center", **look)
    return figure


def render(figure: Figure, suffix: str, dpi: int = 300, *, for_browser: bool = False) -> bytes:
    """For a browser, an SVG's text stays text, so that fonts which matplotlib lacks can be used."""
    out, fonts = io.BytesIO(), "none" if for_browser else "path"
    with matplotlib.rc_context(_STYLE | {"svg.fonttype": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(out, format=suffix[1:], dpi=dpi, metadata=_FORMATS[suffix])
    return out.getvalue()


def save(figure: Figure, file: Path, dpi: int = 300) -> None:
    try:
        file.write_bytes(render(figure, file.suffix.lower(), dpi))
    except OSError as error:
        raise LayercastError(f"cannot write the plot {file}: {error.strerror}") from error


def check_target(file: Path, inputs: Iterable[Path | None] = (), *, overwrite: bool) -> None:
    if file.suffix.lower() not in _FORMATS:
        raise LayercastError(f"cannot tell the format of the plot {file}; end its name in .pdf, .svg or .png")
    check_output(file, inputs, overwrite=overwrite)


def colour_and_marker(hue: int) -> tuple[str, str]:
    return COLOURS[hue % len(COLOURS)], list(MARKERS)[hue % len(MARKERS)]


def colours_of(scale: str) -> list[str]:
    return [to_hex(colour) for colour in matplotlib.colormaps[scale](np.linspace(0, 1, 9))]


def _panel(axes: Axes, panel: Panel) -> dict[str, Any]:
    """Gives what stands for each label in a legend."""
    if heat := panel.heat:
        scale = (
            matplotlib.colormaps[heat.colours]
            if isinstance(heat.colours, str)
            else ListedColormap(heat.colours)
        )
        rows, scale = np.arange(len(np.asarray(heat.values)) + 1) + 0.5, scale.with_extremes(bad=NO_VALUE)
        axes.pcolormesh(heat.edges, rows, heat.values, cmap=scale, vmin=0, vmax=100, rasterized=True)
    else:
        axes.grid()
    handles = {
        each.label: _series(axes, each, place, len(panel.series)) for place, each in enumerate(panel.series)
    }
    axes.set_title(panel.title, fontsize="medium")
    for name, axis, drawn in (("x", panel.x, axes.xaxis), ("y", panel.y, axes.yaxis)):
        if axis.log:
            axes.set(**{f"{name}scale": "log"})
            drawn.set(major_formatter=ticker.StrMethodFormatter("{x:g}"), minor_locator=ticker.NullLocator())
        elif axis.whole:
            drawn.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if axis.names is not None:
            drawn.set_ticks(list(axis.names), list(axis.names.values()))
        axes.set(**{f"{name}label": axis.label} | ({f"{name}lim": axis.limits} if axis.limits else {}))
    (left, right), place = axes.get_xlim(), -1.0
    for number, (at, letter) in enumerate(sorted(panel.marks.items()), 1):
        axes.axvline(at, color="#9aa3ad", linestyle="--", linewidth=0.7, visible=not heat)
        # A letter that would cover another moves aside.
        latest = 1 - _MARK_WIDTH * (len(panel.marks) - number)
        place = min(max((at - left) / (right - left), place + _MARK_WIDTH), latest)
        axes.text(place, 1.01, letter, transform=axes.transAxes, ha="center", va="bottom")
    return handles


def _series(axes: Axes, series: Series, place: int, count: int) -> Any:
    (colour, marker), variant = colour_and_marker(series.hue), series.variant % len(DASHES)
    x, y = np.atleast_1d(series.x), np.atleast_1d(series.y)
    look: dict[str, Any] = {"color": colour, "linestyle": "" if series.kind == "dots" else DASHES[variant]}
    if series.kind == "bars":
        width = 0.84 / count
        bars = axes.bar(x + (place - (count - 1) / 2) * width, y, width, color=colour)
        axes.bar_label(bars, fmt="%.0f")
        return bars
    if series.kind == "steps":
        return axes.step(x, y, where="post", **look)[0]
    if series.kind == "level":
        (error,) = np.atleast_1d(series.y_error or 0)
        axes.axhspan(y[0] - error, y[0] + error, color=colour, alpha=0.15, linewidth=0)
        return axes.axhline(y[0], **look)
    for note, point in zip(series.notes, zip(x, y, strict=True), strict=False):
        axes.annotate(note, point, (4, 4), textcoords="offset points", color=colour, fontsize="small")
    look |= {"marker": marker, "markersize": series.marker_size, "fillstyle": _FILLS[variant]}
    return axes.errorbar(x, y, series.y_error, series.x_error, elinewidth=0.7, capthick=0.7, **look).lines[0]
