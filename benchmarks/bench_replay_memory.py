"""Replay: its peak resident memory at ten times the length, and its speed on 1,024 channels at 30 kHz."""

import functools
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from harness import Row, main

import optoloop

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import sample_files

SHORT, WIDTH = 1_000_000, 4
NAMES = [f"c{row}" for row in range(WIDTH)]
WIDE, WIDE_RATE_HZ = 1024, 30_000


def _counts(length: int) -> Any:
    return np.random.default_rng(0).integers(-3000, 3000, (WIDTH, length), dtype=np.int16)


def _npy(path: Path, length: int) -> None:
    with path.open("wb") as file:
        np.save(file, _counts(length).T.copy())


def _abf(path: Path, length: int) -> None:
    sample_files.write_abf2(path, [_counts(length)], NAMES, ["mV"] * WIDTH, 20_000, [1] * WIDTH)


def _edf(path: Path, length: int) -> None:
    signals = {name: (row / 100, 20_000, "uV") for name, row in zip(NAMES, _counts(length), strict=True)}
    sample_files.write_edf(path, signals)


def _nwb(path: Path, length: int) -> None:
    import pynwb

    data = pynwb.H5DataIO(_counts(length).T, chunks=(10_000, WIDTH), compression="gzip", compression_opts=1)
    series = pynwb.TimeSeries(name="c", data=data, unit="V", rate=20_000.0)
    sample_files.write_nwb(path, lambda nwb, _: nwb.add_acquisition(series))


def _run(path: Path, length: int) -> None:
    optoloop.run("chialvo", stop_after=length, block=10_000, keep=0, record_to=path)


def _peak_mb(path: Path) -> float:
    process, peak = psutil.Process(), 0

    def note(_: object) -> None:
        nonlocal peak
        peak = max(peak, process.memory_info().rss)

    params = {"source": str(path), "rate_hz": 20_000}
    optoloop.run("replay", params=params, block=10_000, keep=0, on_block=note)
    return peak / 1e6


def _in_fresh_process(work: Callable[[], float]) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


def _memory(folder: Path, kind: str, write: Callable[[Path, int], None]) -> Row:
    peaks = []
    for length in (SHORT, 10 * SHORT):
        path = folder / f"{length}.{kind}"
        write(path, length)
        peaks.append(_in_fresh_process(functools.partial(_peak_mb, path)))
        path.unlink()
    detail = (
        f"peak resident {peaks[0]:.0f} MB for {SHORT:,} samples, and {peaks[1]:.0f} MB for ten times that"
    )
    return Row(
        f"replay of {kind}: memory at ten times the length", [peaks[1] / peaks[0]], at_most=1.1, detail=detail
    )


def _wide(folder: Path, time_axis: int) -> Row:
    path, seconds = folder / "wide.npy", 2
    shape = (seconds * WIDE_RATE_HZ, WIDE)[:: -1 if time_axis else 1]
    np.save(path, np.random.default_rng(0).random(shape, dtype=np.float32))
    params = {"source": str(path), "rate_hz": WIDE_RATE_HZ, "time_axis": time_axis}
    optoloop.run("replay", params=params, stop_after=1000, keep=0)
    speeds = []
    for _ in range(3):
        began = time.process_time()
        optoloop.run("replay", params=params, keep=0)
        speeds.append(seconds / (time.process_time() - began))
    layout = "a row a channel" if time_axis else "a row a sample"
    name = f"replay of 1,024 channels at 30 kHz ({layout}): times real time"
    return Row(name, speeds, at_least=2, detail="float32 npy through the rig, by processor time")


def measure() -> list[Row]:
    writers = {"npy": _npy, "abf": _abf, "edf": _edf, "nwb": _nwb, "optoloop": _run}
    with tempfile.TemporaryDirectory() as folder:
        rows = [_memory(Path(folder), kind, write) for kind, write in writers.items()]
        return rows + [_wide(Path(folder), time_axis) for time_axis in (0, 1)]


if __name__ == "__main__":
    main(measure)
