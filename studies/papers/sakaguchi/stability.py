"""Linear stability of the forced `fhn` neuron with b = 0, and the return map of the period rule.

`F` is the forcing's amplitude and `omega` its angular frequency. The equations are those of Sakaguchi and
Yamasaki 2023 (doi 10.1103/PhysRevE.108.014207).
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

import optoloop
from optoloop import InvalidInput
from optoloop.errors import unknown
from optoloop.kernels import Array, inline, kernel
from optoloop.signals.spikes import SpikeDetector

__all__ = [
    "averaged_edge",
    "floquet_edges",
    "floquet_exponent",
    "lyapunov_exponent",
    "return_map",
    "spike_period",
]

Modulation = Literal["square", "cosine"]

_LEAST_STEPS = 500
_LONGEST_STEP = 0.05


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InvalidInput(f"{name}: Give a finite number above 0, not {value}.")


@inline
def _tangent_step(
    x: float, y: float, rates: tuple[float, float, float], eps: float, h: float
) -> tuple[float, float]:
    """One RK4 step of dx/dt = rate x - y, dy/dt = eps x, given the rate at its start, middle and end."""
    dx1 = rates[0] * x - y
    x2, y2 = x + 0.5 * h * dx1, y + 0.5 * h * eps * x
    dx2 = rates[1] * x2 - y2
    x3, y3 = x + 0.5 * h * dx2, y + 0.5 * h * eps * x2
    dx3 = rates[1] * x3 - y3
    x4, y4 = x + h * dx3, y + h * eps * x3
    dx4 = rates[2] * x4 - y4
    return x + h / 6.0 * (dx1 + 2.0 * (dx2 + dx3) + dx4), y + h / 6.0 * eps * (x + 2.0 * (x2 + x3) + x4)


@kernel
def _propagate(rates: Array, eps: float, spacing: float, x: float, y: float) -> tuple[float, float, float]:
    """Carry a perturbation through evenly spaced rates. Gives its direction and the log of its length."""
    growth = 0.0
    for i in range(0, rates.size - 2, 2):
        x, y = _tangent_step(x, y, (rates[i], rates[i + 1], rates[i + 2]), eps, 2.0 * spacing)
        length = abs(x) + abs(y)
        if not 1e-50 < length < 1e50 or i + 4 >= rates.size:
            x, y, growth = x / length, y / length, growth + math.log(length)
    return x, y, growth


def _propagator(rates: Array, eps: float, duration: float) -> Array:
    columns = [_propagate(rates, eps, duration / (rates.size - 1), x, 1.0 - x) for x in (1.0, 0.0)]
    return np.array([np.array([x, y]) * math.exp(growth) for x, y, growth in columns]).T


def averaged_edge(F: float, *, a: float = 0.01) -> float:
    """The highest omega at which `F` stabilises rest, by the time-averaged Eq. 7."""
    _require_positive(F=F, a=a)
    return F / math.sqrt(2.0 * a / 3.0)


def floquet_exponent(
    F: float, omega: float, *, a: float = 0.01, eps: float = 0.002, modulation: Modulation = "square"
) -> float:
    """The growth rate of a small perturbation about the forced rest; negative where that is stable.

    `modulation` is "cosine" for Eq. 8, or "square" for its piecewise form, Eq. 9 to 13.
    """
    _require_positive(F=F, omega=omega, eps=eps)
    period = 2.0 * math.pi / omega
    mean, swing = a - 1.5 * (F / omega) ** 2, 2.0 * (1.0 - a) * F / omega
    points = (
        2 * max(_LEAST_STEPS, math.ceil(period * (abs(mean) + swing + math.sqrt(eps)) / _LONGEST_STEP)) + 1
    )
    if modulation == "square":
        up, down = (
            _propagator(np.full(points, mean + sign * swing / math.sqrt(2.0)), eps, period / 2)
            for sign in (1, -1)
        )
        cycle = down @ up
    elif modulation == "cosine":
        cycle = _propagator(mean - swing * np.cos(np.linspace(0.0, 2.0 * math.pi, points)), eps, period)
    else:
        raise unknown("modulation", modulation, ["square", "cosine"])
    return math.log(np.abs(np.linalg.eigvals(cycle)).max()) / period


def floquet_edges(
    F: float, *, a: float = 0.01, eps: float = 0.002, modulation: Modulation = "square"
) -> tuple[float, float]:
    """The ends of the highest band of omega in which the forced rest is stable; NaN if there is none."""

    def exponent(omega: float) -> float:
        return floquet_exponent(F, omega, a=a, eps=eps, modulation=modulation)

    # The product of the two multipliers passes 1 at the averaged edge, so nothing above that is stable.
    omegas = averaged_edge(F, a=a) * np.geomspace(1.002, 0.05, 300)
    edges: list[float] = []
    for higher, lower in pairwise(omegas):
        if (exponent(lower) < 0) != bool(edges):
            edges.append(brentq(exponent, lower, higher, xtol=1e-12))
            if len(edges) == 2:
                return edges[1], edges[0]
    return (math.nan, edges[0]) if edges else (math.nan, math.nan)


def lyapunov_exponent(u: ArrayLike, interval: float, *, a: float = 0.01, eps: float = 0.002) -> float:
    """The largest Lyapunov exponent along a trace of u, sampled `interval` apart, under any forcing."""
    trace = np.asarray(u, dtype=np.float64)
    _require_positive(interval=interval, eps=eps)
    if trace.ndim != 1 or trace.size < 3 or not np.isfinite(trace).all():
        raise InvalidInput("u: Give one trace of at least 3 finite samples.")
    rates = a + trace * (2.0 * (1.0 - a) - 3.0 * trace)
    return _propagate(rates, eps, interval, 1.0, 0.0)[2] / ((trace.size - 1) // 2 * 2 * interval)


def spike_period(I: float, params: Mapping[str, Any] | None = None, *, duration: float = 10_000.0) -> float:
    """The period of `fhn` at the bias `I`, over the second half of a run; NaN if it does not spike there."""
    _require_positive(duration=duration)
    settings = {**(params or {}), "I": I}
    samples = math.ceil(duration / settings.get("dt", 0.5))
    run = optoloop.run("fhn", params=settings, seed=0, stop_after=samples, block=20_000, keep=samples // 2)
    spikes = SpikeDetector(0.5).push(run["u"]) * run.status.interval
    return float(np.diff(spikes).mean()) if spikes.size > 1 else math.nan


def return_map(
    I: float, period: float, *, gain: float = 5e-5, period_at: Callable[[float], float] = spike_period
) -> float:
    """The bias one spike after `I`, under `spike_period` control, by Eq. 20. It doubles at a slope of -1."""
    _require_positive(period=period)
    return I + gain * (period_at(I) / period - 1.0)
