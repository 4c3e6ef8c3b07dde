"""The paper's three neurons, and where the equations put their bifurcations."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from optoloop.plants.chialvo import Chialvo
from optoloop.plants.fhn_euler import FhnEuler

#: One step of the paper's rule, in samples: a transient and a window.
TRANSIENT, WINDOW = 30_000, 40_000
CYCLE = TRANSIENT + WINDOW
#: A trace that swings by more than this is spiking.
SPIKE = 0.1


class Case(NamedTuple):
    title: str
    model: str
    params: Mapping[str, float]
    parameter: str
    lag: int
    starts: tuple[float, ...]

    def spec(self, value: float, seed: int) -> dict[str, Any]:
        return {"model": self.model, "params": {**self.params, self.parameter: value}, "seed": seed}


def _spaced(first: float, last: float, count: int) -> tuple[float, ...]:
    return tuple(np.linspace(first, last, count).round(6).tolist())


CASES = {
    "excitable": Case("Excitable Chialvo map", "chialvo", {"b": 0.6}, "k", 1, _spaced(0.024, 0.033, 10)),
    "chaotic": Case("Chaotic Chialvo map", "chialvo", {"b": 0.18}, "k", 1, _spaced(0.015, 0.025, 10)),
    "fhn": Case("FitzHugh-Nagumo", "fhn_euler", {}, "I", 30, _spaced(0.105, 0.118, 14)),
}


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-14))


def _chialvo(b: float, fold: bool) -> float:
    """Follows the resting state by its x, since k is then explicit, until the Jacobian says that it goes."""
    model = Chialvo.Params(b=b)

    def growth(x: float) -> float:
        return float(x * x * np.exp((model.c - b * x) / (1 - model.a) - x))

    def test(x: float) -> float:
        jacobian = np.array([[growth(x) * (2 / x - 1), growth(x)], [-b, model.a]])
        return float(np.linalg.det(np.eye(2) - jacobian) if fold else np.linalg.det(jacobian) - 1)

    x = _root(test, 0.02, 0.1)
    return x - growth(x)


def fhn_onset(euler: bool) -> float:
    """The Hopf point of the flow, or the Neimark-Sacker point of the map that Euler's method makes of it."""
    model = FhnEuler.Params()

    def test(v: float) -> float:
        slope = -3 * v * v + 2 * (1 + model.a) * v - model.a
        flow = np.array([[slope / model.eps, -1 / model.eps], [1.0, -model.d]])
        return float(np.linalg.det(np.eye(2) + model.dt * flow) - 1 if euler else np.trace(flow))

    v = _root(test, 0.0, 0.5)
    return (v - model.b) / model.d - v * (v - model.a) * (1 - v)


@cache
def bifurcation(name: str) -> float:
    return fhn_onset(True) if name == "fhn" else _chialvo(CASES[name].params["b"], name == "chaotic")
