"""Summaries of a stream whose size does not grow with its length."""

import numpy as np
from numpy.typing import NDArray

from optoloop.block import Array

_BINS = 2048


class Moments:
    """The mean, standard deviation and extremes of each row."""

    def __init__(self, rows: int) -> None:
        self.count = 0
        self._mean, self._squares = np.zeros(rows), np.zeros(rows)
        self._low, self._high = np.full(rows, np.inf), np.full(rows, -np.inf)

    def add(self, values: Array) -> None:
        if not (added := values.shape[1]):
            return
        # Just before a plant diverges, its squares overflow.
        with np.errstate(all="ignore"):
            mean = values.mean(axis=1)
            shift, total = mean - self._mean, self.count + added
            self._squares += np.square(values - mean[:, None]).sum(axis=1)
            self._squares += shift**2 * (self.count * added / total)
            self._mean += shift * (added / total)
        self.count = total
        np.minimum(self._low, values.min(axis=1), out=self._low)
        np.maximum(self._high, values.max(axis=1), out=self._high)

    def of(self, row: int) -> dict[str, float | None]:
        std = np.sqrt(self._squares[row] / max(1, self.count))
        found = {"mean": self._mean[row], "std": std, "min": self._low[row], "max": self._high[row]}
        return {
            name: float(each) if self.count and np.isfinite(each) else None for name, each in found.items()
        }


class Envelope:
    """The least, greatest and last value of each row in bins of `width` samples, which widen as needed."""

    def __init__(self, rows: int = 1) -> None:
        self.width = 1
        self._table = np.full((3, rows, _BINS), np.nan)
        self._filled = np.zeros(_BINS, bool)

    def add(self, samples: NDArray[np.int64], values: Array) -> None:
        """Take `values[row, i]` at `samples[i]`, which never go back."""
        if not samples.size:
            return
        while samples[-1] // self.width >= _BINS:
            self._widen()
        bins = samples // self.width
        firsts = np.append(0, np.flatnonzero(bins[1:] != bins[:-1]) + 1)
        at = bins[firsts]
        low, high, last = self._table
        low[:, at] = np.fmin(low[:, at], np.fmin.reduceat(values, firsts, axis=1))
        high[:, at] = np.fmax(high[:, at], np.fmax.reduceat(values, firsts, axis=1))
        last[:, at] = values[:, np.append(firsts[1:], samples.size) - 1]
        self._filled[at] = True

    def _widen(self) -> None:
        even, odd = self._table[:, :, 0::2], self._table[:, :, 1::2]
        last = np.where(self._filled[1::2], odd[2], even[2])
        merged = np.stack([np.fmin(even[0], odd[0]), np.fmax(even[1], odd[1]), last])
        self._table = np.concatenate([merged, np.full_like(merged, np.nan)], axis=2)
        self._filled = np.append(self._filled[0::2] | self._filled[1::2], np.zeros(_BINS // 2, bool))
        self.width *= 2

    def bins(self) -> tuple[Array, Array, Array, Array]:
        """The first sample of each bin that has values, then their `low`, `high` and `last`, by row."""
        at = np.flatnonzero(self._filled)
        low, high, last = self._table[:, :, at]
        return (at * self.width).astype(np.float64), low, high, last
