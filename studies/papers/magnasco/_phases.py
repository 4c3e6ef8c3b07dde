"""A lattice's phase diagram: the entropy and the slow power of its space-time spectrum, over c and lambda."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import optoloop
from optoloop.block import Array
from optoloop.signals.entropy import space_time_spectrum, spectral_entropy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SEED = 1
_LOW_FREQUENCY = 0.1


class Row(NamedTuple):
    """One lambda of a diagram. `slow` is the share of power at low but non-zero frequencies."""

    lam: float
    c: Array
    entropy: Array
    slow: Array


def movie(model: str, params: dict[str, Any], dropped: int, kept: int, seed: int = SEED) -> Array:
    """The first variable, as (*lattice, samples)."""
    result = optoloop.run(model, params=params, block=64, stop_after=dropped + kept, keep=kept, seed=seed)
    assert result.status.layout is not None
    first: Array = result.data.reshape(-1, *result.status.layout.shape, kept)[0]
    return first


def _slow_share(data: Array, window: int) -> float:
    power = space_time_spectrum(data, window)
    frequencies = np.abs(np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij"))
    return float(power[(frequencies.max(axis=0) <= _LOW_FREQUENCY) & (frequencies[-1] > 0.0)].sum())


def row(model: str, params: dict[str, Any], gains: Array, dropped: int, window: int, windows: int) -> Row:
    entropy, slow = np.empty((2, gains.size))
    for index, c in enumerate(gains):
        data = movie(model, params | {"c": c}, dropped, window * windows)
        entropy[index], slow[index] = spectral_entropy(data, window), _slow_share(data, window)
    return Row(params["lam"], gains, entropy, slow)


def draw_diagram(axes: "Axes", rows: list[Row], measure: str, label: str) -> None:
    values = [getattr(each, measure) for each in rows]
    mesh = axes.pcolormesh(rows[0].c, [each.lam for each in rows], values, shading="nearest", vmin=0.0)
    axes.set(xlabel="c", ylabel="λ")
    axes.figure.colorbar(mesh, ax=axes, label=label)
