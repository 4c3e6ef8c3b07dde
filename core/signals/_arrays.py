"""The checks that an estimator makes of counts, and of input with more than one axis."""

import numpy as np
from numpy.typing import ArrayLike

from optoloop.block import Array
from optoloop.errors import InvalidInput, quote


def whole(given: object, name: str, least: int = 1) -> int:
    if isinstance(given, float) and given.is_integer():
        given = int(given)
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < least:
        raise InvalidInput(f"{name}: Give a whole number, {least} or more, not {quote(given)}.")
    return int(given)


def table(given: ArrayLike, name: str, axes: int = 2) -> Array:
    """`given` as finite numbers with time last and at most `axes` axes. A single row is one channel."""
    try:
        values = np.atleast_2d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError):
        raise InvalidInput(f"{name}: Give an array of numbers, with rows of equal length.") from None
    if values.ndim > axes or not values.size:
        raise InvalidInput(f"{name}: Give (channels, samples), not an array of shape {values.shape}.")
    if not (finite := np.isfinite(values)).all():
        first = [int(index) for index in np.unravel_index(np.argmin(finite), values.shape)]
        raise InvalidInput(f"{name}: The value at {first} is not finite. Give finite numbers only.")
    return values
