"""npz: arrays that `numpy.load` opens without pickle, written a piece at a time."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from optoloop.recording.export._excerpt import Excerpt, Table

_FLOAT = np.dtype(np.float64)
_TIMES_AT_ONCE = 2**15


def write(excerpt: Excerpt, path: Path) -> None:
    status, count = excerpt.status, excerpt.count
    small = {
        "channels": status.channels,
        "units": status.units,
        "start": excerpt.start,
        "interval": status.interval,
        "time_unit": status.time_unit,
        "run": excerpt.description(),
    }
    parts = {"data": status.channels}
    if excerpt.has_sensor or status.truth_channels != status.channels:
        parts["truth"] = status.truth_channels
        small |= {"truth_channels": status.truth_channels, "truth_units": status.truth_units}
    with zipfile.ZipFile(path, "w") as archive:
        for number, (name, channels) in enumerate(parts.items()):
            share = number / len(parts), (number + 1) / len(parts)
            pieces = (piece for _, piece in excerpt.chunks(truth=name == "truth", share=share))
            _stream(archive, name, _FLOAT, (len(channels), count), pieces)
        firsts = range(excerpt.start, excerpt.stop, _TIMES_AT_ONCE)
        times = (excerpt.times(first, min(_TIMES_AT_ONCE, excerpt.stop - first)) for first in firsts)
        _stream(archive, "time", _FLOAT, (count,), times)
        # Samples hardly compress, but padded text does.
        archive.compression = zipfile.ZIP_DEFLATED
        for table in excerpt.tables(status.interval):
            _write_table(archive, table)
        for name, value in small.items():
            array = np.array(value)
            _stream(archive, name, array.dtype, array.shape, [array])


def _stream(
    archive: zipfile.ZipFile,
    name: str,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    pieces: Iterable[NDArray[Any]],
) -> None:
    """Write an array from pieces along its last axis, which Fortran order puts end to end."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": len(shape) > 1, "shape": shape}
        npy.write_array_header_1_0(member, header)
        for piece in pieces:
            member.write(piece.tobytes("F"))


def _write_table(archive: zipfile.ZipFile, table: Table) -> None:
    count = 0
    widths = {index: 1 for index, column in enumerate(table.columns) if column.type is str}
    for batch in table.batches():
        count += len(batch)
        widths = {index: max(width, *(len(row[index]) for row in batch)) for index, width in widths.items()}
    dtype = np.dtype(
        [
            (name, f"U{widths[index]}" if kind is str else np.int64 if kind is int else np.float64)
            for index, (name, kind, _) in enumerate(table.columns)
        ]
    )
    _stream(archive, table.name, dtype, (count,), (np.array(batch, dtype) for batch in table.batches()))
