"""The autocorrelation coefficient of a trace."""

import numpy as np
from numpy.typing import ArrayLike

from optoloop.errors import InvalidInput
from optoloop.signals._series import series


def autocorrelation(samples: ArrayLike, lag: int = 1) -> float:
    """The mean-subtracted autocorrelation at `lag` samples, from -1 to 1. A constant trace gives 0."""
    if isinstance(lag, bool) or not isinstance(lag, int | np.integer) or lag < 0:
        raise InvalidInput(f"lag: Give a whole number of samples, 0 or more, not {lag!r}.")
    values = series(samples, "samples", lag + 2, f"an autocorrelation at lag {lag}")
    # Taking off a sample first leaves a constant trace exactly zero, which taking off its mean may not.
    centred = values - values[0]
    centred -= centred.mean()
    size = np.abs(centred).max()
    if size == 0.0:
        return 0.0
    centred /= size
    # Not a BLAS dot product, whose rounding depends on the number of threads.
    return float((centred[: centred.size - lag] * centred[lag:]).sum() / (centred * centred).sum())
