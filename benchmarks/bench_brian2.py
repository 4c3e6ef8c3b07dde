"""1,000 neurons under RK4 on one core, beside Brian2's C++ standalone mode."""

import time
from typing import Any

import numpy as np
from harness import Row, main, paired
from peer_processes import peer, peers_python

import optoloop

_CELLS = 1000


def _compare(name: str, model: str, steps: int, spec: dict[str, Any], tolerance: float, target: float) -> Row:
    def run() -> tuple[float, float]:
        began = time.perf_counter()
        result = optoloop.run(spec, stop_after=steps + 1, block=1000, keep=1)
        return time.perf_counter() - began, result.data[0, -1]

    with peer(peers_python(), "brian_network.py", model, steps) as brian:
        difference = abs(run()[1] - brian()["mean"])
        assert difference < tolerance, f"The final means differ by {difference:g}."
        ratios, ours, theirs = paired(lambda: 1 / run()[0], lambda: 1 / brian()["seconds"], 9)
    ours, theirs = (rate * steps * _CELLS / 1e6 for rate in (ours, theirs))
    detail = f"{ours:.0f} against {theirs:.3g} million steps a second; means differ by {difference:.1g}"
    return Row(f"{name} / Brian2", ratios, at_least=target, detail=detail)


def measure() -> list[Row]:
    start = {"u": np.linspace(0.05, 0.15, _CELLS), "v": 0.1}
    coupled = {"model": "fhn_network", "params": {"cells": _CELLS}, "initial": start}
    axons = {"model": "hodgkin_huxley", "params": {"cells": _CELLS}}
    return [
        # Brian2 holds the mean through a step's stages and we do not, so the two agree to first order only.
        _compare("Coupled FitzHugh-Nagumo", "fhn", 200_000, coupled, 1e-2, 6),
        _compare("Hodgkin-Huxley", "hh", 10_000, axons, 1e-6, 12),
    ]


if __name__ == "__main__":
    main(measure)
