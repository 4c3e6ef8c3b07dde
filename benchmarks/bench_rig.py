"""What the rig costs over a bare numba loop of the same map."""

import math
import time

import numba
import numpy as np
from harness import Row, main, paired

import optoloop

_SAMPLES, _BLOCK = 20_000_000, 10_000


@numba.njit
def _bare(state: np.ndarray, noise: float, rng: np.random.Generator, out: np.ndarray) -> None:
    x, y = state
    for sample in range(out.shape[1]):
        out[0, sample], out[1, sample] = x, y
        x, y = x * x * math.exp(y - x) + (0.024 + noise * rng.standard_normal()), 0.89 * y - 0.6 * x + 0.28
    state[0], state[1] = x, y


def _peer(samples: int = _SAMPLES, noise: float = 1e-6) -> tuple[float, np.ndarray]:
    state, rng, out = np.ones(2), np.random.default_rng(1), np.empty((2, _BLOCK))
    began = time.perf_counter()
    for _ in range(samples // _BLOCK):
        _bare(state, noise, rng, out)
    return samples / (time.perf_counter() - began), out


def _ours(samples: int = _SAMPLES, noise: float = 1e-6) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    result = optoloop.run("chialvo", params={"noise": noise}, block=_BLOCK, stop_after=samples, keep=_BLOCK)
    return samples / (time.perf_counter() - began), result.data


def measure() -> list[Row]:
    assert np.array_equal(_ours(_BLOCK, 0.0)[1], _peer(_BLOCK, 0.0)[1])
    ratios, ours, bare = paired(lambda: _ours()[0], lambda: _peer()[0], 9)
    detail = f"{ours / 1e6:.0f} against {bare / 1e6:.0f} million steps a second"
    return [Row("chialvo through the rig / a bare numba loop", ratios, at_least=0.7, detail=detail)]


if __name__ == "__main__":
    main(measure)
