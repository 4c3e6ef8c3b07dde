"""1,000 cells with two opsins, closed by the optoclamp every millisecond, against real time."""

import time

from harness import Row, main

import optoloop

_MILLISECONDS = 10_000
_TARGET_HZ = 8.0
_CULTURE = {
    "model": "opto_culture",
    "params": {"cells": 1000},
    "seed": 1,
    "decimate": 2,
    "block": 1,
    "stimuli": {
        "blue": {"kind": "pulses", "target": "blue", "period": 100, "width": 0},
        "yellow": {"kind": "constant", "target": "yellow"},
    },
}
_CLAMP = {"type": "optoclamp", "params": {"target": _TARGET_HZ, "Ts_s": 0.001}}


def _speed() -> float:
    """Setting up is timed too."""
    began = time.perf_counter()
    result = optoloop.run(_CULTURE, _CLAMP, stop_after=_MILLISECONDS)
    elapsed = time.perf_counter() - began
    if len(result.commands) != _MILLISECONDS - 1 or abs(result["rate"][5000:].mean() - _TARGET_HZ) > 1.5:
        raise RuntimeError("The loop did not hold the culture with an update every millisecond.")
    return _MILLISECONDS * 1e-3 / elapsed


def measure() -> list[Row]:
    optoloop.run(_CULTURE, _CLAMP, stop_after=10)
    speeds = [_speed() for _ in range(5)]
    detail = f"{1e3 / max(speeds):.0f} µs a loop at best, with five values updated in each"
    return [Row("1,000 cells, two opsins, 1 ms loop: times real time", speeds, at_least=5, detail=detail)]


if __name__ == "__main__":
    main(measure)
