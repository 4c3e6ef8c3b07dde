"""The check that an estimator makes of its input."""

import numpy as np
from numpy.typing import ArrayLike

from optoloop.block import Array
from optoloop.errors import InvalidInput


def series(given: ArrayLike, name: str, least: int, purpose: str) -> Array:
    """`given` as one row of at least `least` finite numbers."""
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InvalidInput(f"{name}: Give one row of numbers.") from None
    if values.ndim != 1:
        raise InvalidInput(f"{name}: Give one row of numbers, not an array of shape {values.shape}.")
    if values.size < least:
        raise InvalidInput(f"{name}: {values.size} are too few for {purpose}. Give at least {least}.")
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        raise InvalidInput(f"{name}: Value {first} is {values[first]}. Give finite numbers only.")
    return values
