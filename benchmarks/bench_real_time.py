"""Real time at 1,000 blocks a second: lateness beside a bare timer, drift, and the processor's load."""

import sys
import time

import numpy as np
import psutil
from harness import Row, main
from peer_processes import peer

from optoloop.clients import Client, local_service
from optoloop.protocol.status import Histogram

_BLOCKS, _REPEATS = 3000, 7
_SPEC = {"model": "fhn", "clock": {"rate_hz": 20_000}, "block": 20}


def _lateness(client: Client) -> Histogram:
    with client.start(_SPEC, stop_after=20 * _BLOCKS) as plant:
        time.sleep(_BLOCKS / 1000)
        health = plant.wait().health
    assert health is not None and health.blocks == _BLOCKS
    return health.lateness


def _drift_us(client: Client, seconds: int = 20) -> float:
    """How much later blocks reach a client in the last second than in the first."""
    with (
        client.start(_SPEC, stop_after=20_000 * seconds, wait_for=1) as plant,
        plant.stream("controller") as stream,
    ):
        behind = np.array([time.perf_counter() - block.stop / 20_000 for block in stream])
    assert behind.size == 1000 * seconds
    return float(np.median(behind[-1000:]) - np.median(behind[:1000])) * 1e6


def measure() -> list[Row]:
    with (
        local_service() as service,
        Client(service.url) as client,
        peer(sys.executable, "bare_timer.py", _BLOCKS) as bare,
    ):
        _lateness(client)
        process = psutil.Process(service.process.pid)
        before = sum(process.cpu_times()[:2])
        pairs = [(_lateness(client), bare()) for _ in range(_REPEATS)]
        load = (sum(process.cpu_times()[:2]) - before) / (_REPEATS * _BLOCKS / 1000)
        drift_us = _drift_us(client)

    def row(name: str, field: str, at_most: float) -> Row:
        ours, theirs = np.array([(getattr(mine, field), other[field]) for mine, other in pairs]).T
        detail = f"{np.median(ours) * 1e6:.0f} against {np.median(theirs) * 1e6:.0f} µs"
        return Row(
            f"{name} lateness / a bare timerfd loop's", list(ours / theirs), at_most=at_most, detail=detail
        )

    return [
        row("Median", "median_s", 1.5),
        row("p99", "p99_s", 2.0),
        Row("Share of one core, so no busy-waiting", [load], at_most=0.5),
        Row(
            "Drift over 20 s, in block periods",
            [abs(drift_us) / 1000],
            at_most=0.1,
            detail=f"{drift_us:.1f} µs",
        ),
    ]


if __name__ == "__main__":
    main(measure)
