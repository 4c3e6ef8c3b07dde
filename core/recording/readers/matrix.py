"""A matrix of numbers in a file, read by range. A memory map would keep every page that it had touched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from optoloop.block import Array
from optoloop.recording.readers.contents import PIECE, Times, cut_short

# Transposing this many numbers at a time keeps them in the processor's cache.
_TILE = 2**14


@dataclass(frozen=True)
class Matrix:
    """`length` samples of `width` channels from byte `offset` on: `interleaved`, or channel after channel."""

    file: IO[bytes]
    offset: int
    dtype: np.dtype[Any]
    length: int
    width: int
    interleaved: bool = True

    def read(self, start: int, stop: int, rows: Sequence[int]) -> Array:
        out = np.empty((len(rows), stop - start))
        if not self.interleaved:
            for place, row in enumerate(rows):
                out[place] = self._numbers(row * self.length + start, stop - start)
            return out
        picked = slice(None) if list(rows) == list(range(self.width)) else np.array(rows)
        piece, tile = max(1, PIECE // self.width), max(1, _TILE // len(rows))
        for first in range(start, stop, piece):
            count = min(piece, stop - first)
            stored = self._numbers(first * self.width, count * self.width).reshape(count, self.width)[
                :, picked
            ]
            target = out[:, first - start : first - start + count]
            for at in range(0, count, tile):
                target[:, at : at + tile] = stored[at : at + tile].T
        return out

    def column(self, row: int) -> Times:
        return lambda start, stop: self.read(start, stop, [row])[0]

    def _numbers(self, first: int, count: int) -> NDArray[Any]:
        self.file.seek(self.offset + first * self.dtype.itemsize)
        raw = self.file.read(count * self.dtype.itemsize)
        if len(raw) < count * self.dtype.itemsize:
            raise cut_short("it ends before its last sample")
        return np.frombuffer(raw, self.dtype)
