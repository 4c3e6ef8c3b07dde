"""Spike times from a stream of samples."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optoloop.errors import InvalidInput, quote
from optoloop.kernels import Array, kernel

__all__ = ["SpikeDetector"]

_NOTHING = np.empty(0)
_NOTHING.setflags(write=False)


@kernel
def _crossings(samples: Array, first: int, state: Array, found: Array) -> int:
    threshold, rearm, previous, armed = state[0], state[1], state[2], state[3] != 0.0
    count = 0
    for index in range(samples.size):
        x = samples[index]
        if x < rearm:
            armed = True
        elif armed and x >= threshold:
            armed = False
            if previous < threshold:  # False for NaN, which stands for a sample not seen.
                found[count] = (first + index - 1) + (threshold - previous) / (x - previous)
                count += 1
        previous = x
    state[2], state[3] = previous, armed
    return count


class SpikeDetector:
    """Finds upward crossings, `x[i] < threshold <= x[i + 1]`, however the samples are cut into blocks.

    With `rearm`, a crossing counts only if the signal has been below that level since the last one, so that
    noise on a spike's flanks does not count it twice.
    """

    def __init__(self, threshold: float, rearm: float | None = None) -> None:
        if not math.isfinite(threshold):
            raise InvalidInput(f"threshold: Give a finite number, not {quote(threshold)}.")
        if rearm is not None and not -math.inf < rearm <= threshold:
            raise InvalidInput(
                f"rearm: Give a level at or below the threshold, {threshold:g}, not {rearm:g}."
            )
        self._state = np.array([threshold, threshold if rearm is None else rearm, math.nan, 0.0])
        self._found = np.empty(1)
        self._count = 0
        self.push(_NOTHING)  # Compiles the kernel now, rather than on the first block.

    def push(self, samples: ArrayLike) -> Array:
        """The new crossings, as interpolated sample indices counted from the first sample ever pushed."""
        trace = np.ascontiguousarray(samples, dtype=np.float64)
        if trace.ndim != 1:
            raise InvalidInput(f"samples: Give one channel, not an array of shape {trace.shape}.")
        if trace.size >= 2 * self._found.size:
            self._found = np.empty(trace.size // 2 + 1)
        count = _crossings(trace, self._count, self._state, self._found)
        self._count += trace.size
        return self._found[:count].copy() if count else _NOTHING

    def skip(self, count: int) -> None:
        """Pass over samples that were lost. No crossing is reported across the gap."""
        if count < 0:
            raise InvalidInput(f"count: Give a number of samples, 0 or more, not {count}.")
        if count:
            self._count += count
            self._state[2] = math.nan
