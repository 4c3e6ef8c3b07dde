"""Reduces samples to what a screen can show, by minimum and maximum, so that no spike disappears."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optoloop.block import Array
from optoloop.protocol.status import Layout

_RASTER_ROWS = 256
_IMAGE_SIDE = 160

Cuts = NDArray[np.intp]


def grid(start: int, stop: int, bucket: int, most: int) -> tuple[int, Cuts]:
    """The newest `most` buckets that samples `start` to `stop - 1` touch; bucket k begins at `k * bucket`.

    Gives the number of the first, and where each begins, counted from `start`.
    """
    last = (stop - 1) // bucket
    first = max(start // bucket, last + 1 - most)
    cuts = np.arange(first * bucket - start, stop - start, bucket)
    cuts[0] = max(cuts[0], 0)
    return first, cuts


def even_cuts(length: int, most: int) -> Cuts:
    """Where each of at most `most` nearly equal pieces begins."""
    pieces = min(length, most)
    return np.arange(pieces) * length // pieces


def extremes(data: Array, cuts: Cuts, names: Sequence[str]) -> dict[str, dict[str, Array]]:
    """The least and greatest value of each row, from each cut to the next."""
    return {
        key: dict(zip(names, np.ascontiguousarray(choose.reduceat(data, cuts, axis=1)), strict=True))
        for key, choose in (("min", np.minimum), ("max", np.maximum))
    }


def raster(cells: Array, cuts: Cuts) -> dict[str, Any]:
    """(cells, samples) as a picture with a column for each cut."""
    return _picture(_pool(np.maximum.reduceat(cells, cuts, axis=1), 0, _RASTER_ROWS))


def image(cells: Array, layout: Layout) -> dict[str, Any]:
    """One sample of every cell as a picture."""
    sheet = cells.reshape(math.prod(layout.shape[:-1]), layout.shape[-1])
    return _picture(_pool(_pool(sheet, 0, _IMAGE_SIDE), 1, _IMAGE_SIDE))


def _pool(values: Array, axis: int, most: int) -> Array:
    if values.shape[axis] <= most:
        return values
    return np.maximum.reduceat(values, even_cuts(values.shape[axis], most), axis=axis)


def _picture(values: Array) -> dict[str, Any]:
    low, high = float(values.min()), float(values.max())
    # Halved first, since a plant on its way to diverging can span more than a float holds.
    levels = np.rint((values / 2 - low / 2) / (high / 2 - low / 2 or 1.0) * 255).astype(np.uint8)
    return {
        "rows": values.shape[0],
        "columns": values.shape[1],
        "low": low,
        "high": high,
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }
