"""A run of consecutive samples: all that a controller ever sees of its plant."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from optoloop.errors import unknown

Array: TypeAlias = NDArray[np.float64]


class Block:
    """Samples `start` to `stop - 1`. `block["x"]` is one channel, as a read-only array.

    `data` is (channels, samples), `rows` maps a channel's name to its row, `interval` is the model time
    between samples, and `missed` counts the samples lost just before this block.
    """

    __slots__ = ("data", "interval", "missed", "rows", "seq", "start", "stop")

    def __init__(
        self, seq: int, start: int, data: Array, rows: Mapping[str, int], interval: float, missed: int = 0
    ) -> None:
        self.seq = seq
        self.start = start
        self.stop: int = start + data.shape[1]
        self.data = data
        self.rows = rows
        self.interval = interval
        self.missed = missed

    def __getitem__(self, channel: str) -> Array:
        try:
            row: Array = self.data[self.rows[channel]]
        except KeyError:
            raise unknown("channel", channel, self.rows) from None
        return row

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def channels(self) -> list[str]:
        return list(self.rows)

    @property
    def time(self) -> Array:
        """The model time of each sample."""
        return np.arange(self.start, self.stop, dtype=np.float64) * self.interval

    def __repr__(self) -> str:
        return f"Block(seq={self.seq}, start={self.start}, samples={len(self)}, channels={len(self.rows)})"


def rows_of(channels: list[str]) -> dict[str, int]:
    return {name: row for row, name in enumerate(channels)}
