"""How simulations and experiments plot a sweep: a line for each scheduler, against a varied setting."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from layercast.lab.analysis.columns import word
from layercast.lab.plots import DASHES, Axis, Panel, Series

Row = Mapping[str, Any]
"""Has the `scheduler`, the settings that concern it, and each figure with its `_ci95`."""

_CLASS_PREFIX = re.compile(r"^\S+:(?=[A-Za-z_]\w*$)")


class Line(NamedTuple):
    look: Series
    rows: list[Row]


def lines_of(rows: Sequence[Row], telling: Sequence[str]) -> list[Line]:
    """One for each scheduler and each value of the `telling` settings."""
    groups: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        parts = [f", {name.replace('_', ' ')} {word(row[name])}" for name in telling if name in row]
        groups.setdefault(row["scheduler"], {}).setdefault("".join(parts), []).append(row)
    classes = [_CLASS_PREFIX.sub("", scheduler) for scheduler in groups]
    # Where both differ, the scheduler has the colour and the marker, and its settings the dashes.
    is_grouped = len(groups) > 1 and 1 < max(map(len, groups.values())) <= len(DASHES)
    lines: list[Line] = []
    for number, (scheduler, variants) in enumerate(groups.items()):
        name = classes[number] if classes.count(classes[number]) == 1 else scheduler
        for variant, (suffix, alike) in enumerate(variants.items()):
            hue, dashes = (number, variant) if is_grouped else (len(lines), len(lines))
            lines.append(Line(Series(name + suffix, (), (), hue=hue, variant=dashes), alike))
    return lines


def against(lines: list[Line], figure: str, title: str, across: str, label: str) -> Panel:
    """Curves, if the setting `across` is a number. Otherwise a row for each of its values, or each line."""
    values = list(dict.fromkeys(row[across] for line in lines for row in line.rows if across in row))
    if values and all(type(value) in (int, float) for value in values):
        return Panel([_curve(line, figure, across) for line in lines], x=_scale(label, values), y=Axis(title))
    names: dict[float, str] = dict(enumerate(map(word, values or [line.look.label for line in lines]), 1))
    series = []
    for number, (look, rows) in enumerate(lines, 1):
        if across in rows[0]:
            places = [1 + values.index(row[across]) for row in rows]
        else:  # It is the same at every value.
            places = list(range(1, len(names) + 1)) if values else [number]
        means, errors = (np.resize(each, len(places)) for each in _estimates(rows, figure))
        series.append(replace(look, x=means, x_error=errors, y=places, kind="dots"))
    return Panel(series, x=Axis(title), y=Axis(label, (len(names) + 0.5, 0.5), names))


def _curve(line: Line, figure: str, across: str) -> Series:
    if across not in line.rows[0]:  # It does not take this parameter, and so is the same at every value.
        means, errors = _estimates(line.rows[:1], figure)
        return replace(line.look, y=means, y_error=errors, kind="level")
    rows = sorted(line.rows, key=lambda row: row[across])
    means, errors = _estimates(rows, figure)
    return replace(line.look, x=[row[across] for row in rows], y=means, y_error=errors)


def _estimates(rows: Sequence[Row], figure: str) -> tuple[list[float], list[float]]:
    means = [np.nan if row[figure] is None else row[figure] for row in rows]
    return means, [row[f"{figure}_ci95"] or 0 for row in rows]


def _scale(label: str, values: list[float]) -> Axis:
    # Values such as 1, 10, 100 would crowd at one end.
    least, middle, most = min(values), sorted(values)[len(values) // 2], max(values)
    is_spread = len(values) > 2 and least > 0 and most >= max(30 * least, 4 * middle)
    bitrates = {value: word(value) for value in values[:: len(values) // 8 + 1]} if most >= 1e5 else None
    return Axis(label, names=bitrates, log=is_spread, whole=all(value % 1 == 0 for value in values))
