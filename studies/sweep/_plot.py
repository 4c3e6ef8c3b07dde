"""A sweep as a heat map, or as a line for one axis."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from optoloop.block import Array
from optoloop.studies._figures import BLUE, RED, plain_log_axis, save_plot
from optoloop.studies.sweep._settings import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS, _TICKS = 12, 9
_MARK: dict[str, Any] = {"marker": "x", "linestyle": "", "color": RED, "label": "a run did not finish"}


def draw_sweep(
    path: Path, title: str, axes: list[Axis], seeds: list[int], rows: Sequence[dict[str, Any]], measure: str
) -> None:
    found = [row.get(measure) if row["state"] == "finished" else None for row in rows]
    # Text, such as an outcome, is drawn as the share of runs that give its commonest value.
    if texts := [value for value in found if isinstance(value, str)]:
        common = max(sorted(set(texts)), key=texts.count)
        found, measure = [value and value == common for value in found], f"{measure} is {common}"
    varying = [axis for axis in axes if len(axis.values) > 1]
    label = f"{measure}, mean of {len(seeds)} seeds" if varying and len(seeds) > 1 else measure
    varying = varying or [Axis("seed", seeds)]
    shape = (*(len(axis.values) for axis in varying), -1)
    values = np.array([np.nan if value in (None, "") else value for value in found], np.float64).reshape(
        shape
    )
    failed = (
        np.array([row["state"] not in ("finished", "pending") for row in rows]).reshape(shape).any(axis=-1)
    )
    means = np.ma.masked_invalid(values).mean(axis=-1).filled(np.nan)
    panels = min(_PANELS, math.prod(len(axis.values) for axis in varying[2:]))
    across = min(panels, 2 if panels == 4 else 3)

    def draw(figure: "Figure") -> None:
        if len(varying) == 1:
            _draw_line(figure.subplots(), varying[0], values, means, failed, label)
        else:
            grid = [figure.add_subplot(-(-panels // across), across, place + 1) for place in range(panels)]
            _draw_maps(figure, grid, varying, means, failed, label)
        if failed.any():
            from matplotlib.lines import Line2D

            figure.legend(handles=[Line2D([], [], **_MARK)], loc="outside lower right")
        more = means[0, 0].size > panels if len(varying) > 1 else False
        figure.suptitle(f"{title} (the first {panels} maps)" if more else title)

    save_plot(path, (3.5 + 3.8 * across, 1.5 + 3.2 * -(-panels // across)), draw)


def _draw_line(panel: "Axes", axis: Axis, values: Array, means: Array, failed: Any, label: str) -> None:
    numeric = axis.path != "seed" and all(type(value) in (int, float) for value in axis.values)
    x = np.array(axis.values if numeric else range(len(axis.values)), np.float64)
    order = np.argsort(x)
    if values.shape[1] > 1:
        panel.plot(x, values, ".", color=BLUE, alpha=0.3)
    panel.plot(x[order], means[order], "o-" if numeric else "o", color=BLUE, markersize=4)
    panel.plot(x[failed], np.full(failed.sum(), 0.03), transform=panel.get_xaxis_transform(), **_MARK)
    if axis.log:
        panel.set_xscale("log")
        plain_log_axis(panel.xaxis)
    if not numeric:
        _label_cells(panel.xaxis, axis)
    panel.set(xlabel=axis.path, ylabel=label)


def _draw_maps(
    figure: "Figure", panels: list["Axes"], axes: list[Axis], means: Any, failed: Any, label: str
) -> None:
    finite = means[np.isfinite(means)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    others = itertools.product(*(range(len(axis.values)) for axis in axes[2:]))
    for panel, place in zip(panels, others, strict=False):
        image = panel.imshow(
            means[..., *place].T, origin="lower", aspect="auto", interpolation="nearest", vmin=low, vmax=high
        )
        panel.set_facecolor("#e6e8ea")
        panel.plot(*np.nonzero(failed[..., *place]), markersize=5, **_MARK)
        _label_cells(panel.xaxis, axes[0])
        _label_cells(panel.yaxis, axes[1])
        held = [f"{axis.path} = {_brief(axis.values[at])}" for axis, at in zip(axes[2:], place, strict=True)]
        panel.set(xlabel=axes[0].path, ylabel=axes[1].path, title="\n".join(held))
    figure.colorbar(image, ax=panels, label=label)


def _label_cells(ruler: Any, axis: Axis) -> None:
    places = range(0, len(axis.values), -(-len(axis.values) // _TICKS))
    for digits in (3, 6, 14):
        labels = [_brief(axis.values[place], digits) for place in places]
        if len(set(labels)) == len(labels):
            break
    crowded = ruler.axis_name == "x" and sum(map(len, labels)) > 40
    ruler.set_ticks(places, labels, **({"rotation": 30, "ha": "right"} if crowded else {}))


def _brief(value: Any, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)[:40]
