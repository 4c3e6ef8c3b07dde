"""The one look of every plot, and writing a plot to a file."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optoloop.errors import InvalidInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#1f6fb2", "#e08214", "#1b9163", "#c8372d", "#7b5aa6", "#8a939c"

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555b61",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "agg.path.chunksize": 10_000,
    "savefig.dpi": 140,
}


@contextlib.contextmanager
def styled_figure(size: tuple[float, float]) -> Iterator["Figure"]:
    """An empty figure of `size` inches. Draw and save it inside the block."""
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure

    colours = [BLUE, ORANGE, GREEN, RED, PURPLE, "#8c5a3c", "#d170a8", GREY, "#a3a324", "#25a8b8"]
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=colours)}):
        yield Figure(figsize=size, layout="constrained")


def save_plot(path: Path, size: tuple[float, float], draw: Callable[["Figure"], None]) -> None:
    import matplotlib

    path.parent.mkdir(parents=True, exist_ok=True)
    # Titles and names are users' text, in which a dollar sign is no formula.
    with styled_figure(size) as figure, matplotlib.rc_context({"text.parse_math": False}):
        draw(figure)
        figure.savefig(path)


def plain_log_axis(axis: Any) -> None:
    """Label a log axis without formulas, which `save_plot` turns off."""
    from matplotlib.ticker import LogFormatter, StrMethodFormatter

    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def check_plot_path(option: str, path: Path | None) -> None:
    if path is not None and path.suffix.lower().removeprefix(".") not in _FORMATS:
        raise InvalidInput(f"{option}: {path} names no format of plot. End it with .png, .svg or .pdf.")
    check_writable(option, path)


def check_writable(option: str, path: Path | None) -> None:
    """Refuse before the work a file that could not be written after it."""
    if path is None:
        return
    nearest = next(each for each in (path, *path.absolute().parents) if each.exists())
    if path.is_dir():
        raise InvalidInput(f"{option}: {path} is a folder. Give a file's name.")
    if (nearest != path and not nearest.is_dir()) or not os.access(nearest, os.W_OK):
        raise InvalidInput(f"{option}: {path} cannot be written, because of {nearest}. Choose another place.")
