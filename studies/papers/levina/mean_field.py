"""The mean-field solution of the `levina` model: Eq. 4-9 of Levina et al. 2009.

Write x for the mean interspike interval over nu N, and y = 1 - exp(-x). Eq. 4-6 then reduce to
alpha = w ((1 - u0) y + u0 / y), and Eq. 8 gives w from x. So the whole branch is an explicit curve in x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from optoloop import InvalidInput
from optoloop.block import Array
from optoloop.params import parse
from optoloop.plants.levina import Levina

__all__ = ["Cusp", "MeanField"]

_SHORTEST = 1e-12


class Cusp(NamedTuple):
    alpha: float
    u0: float


@dataclass(frozen=True)
class MeanField:
    """A network with the parameters of the `levina` plant. w is the mean efficacy uJ at a spike."""

    cells: int = 300
    nu: float = 10.0
    u0: float = 0.1
    I0: float = 7.5

    def __post_init__(self) -> None:
        parse(Levina.Params, vars(self))
        if self.I0 == 0.0:
            raise InvalidInput("I0: Without input no cell ever fires. Give a value above 0.")

    def mean_size(self, w: Any) -> Any:
        """The mean size of an avalanche."""
        return self.cells / (self.cells - (self.cells - 1) * w)

    def interval(self, w: Any) -> Any:
        """Eq. 8: the mean interspike interval, in inputs, that an efficacy leads to."""
        return self.cells**2 / (self.I0 * (1.0 + w * self.mean_size(w)))

    def efficacy(self, interval: Any, alpha: float) -> Any:
        """Eq. 4-6: the efficacy that a mean interspike interval leads to."""
        return alpha / self._depletion(interval / (self.nu * self.cells), self.u0)

    def solutions(self, alpha: float) -> list[float]:
        """Eq. 9: each self-consistent w, lowest first. Of three, the middle one is unstable."""
        if not 0.0 < alpha < self._alpha(_SHORTEST):
            raise InvalidInput(f"alpha: Give a value above 0 and below {self._alpha(_SHORTEST):.3g}.")
        ends = [2.0 * self._longest, *self._turns(), _SHORTEST]
        return [
            float(self._w(_root(lambda x: self._alpha(x) - alpha, short, long)))
            for long, short in pairwise(ends)
            if (self._alpha(long) < alpha) != (self._alpha(short) < alpha)
        ]

    def folds(self) -> tuple[float, ...]:
        """The lower and the upper alpha between which there are three solutions; none beyond the cusp."""
        return tuple(sorted(float(self._alpha(x)) for x in self._turns()))

    def cusp(self) -> Cusp | None:
        """Where the two folds meet as u0 rises, or None if no u0 has folds. It does not depend on `u0`."""
        x = self._steepest()
        if (odds := float(self._fold_odds(x))) <= 0.0:
            return None
        u0 = odds / (1.0 + odds)
        return Cusp(float(self._w(x) * self._depletion(x, u0)), u0)

    def branch(self, points: int = 2000) -> tuple[Array, Array]:
        """The alphas and the efficacies along the whole curve of solutions, from w = 0 up."""
        x = np.geomspace(self._longest, 1e-3 * min(1.0, self._longest), points)
        return self._alpha(x), self._w(x)

    @property
    def _longest(self) -> float:
        """x without coupling."""
        return self.cells / (self.nu * self.I0)

    def _w(self, x: Any) -> Any:
        share = x / self._longest
        return self.cells * (1.0 - share) / (self.cells - 1.0 + share)

    @staticmethod
    def _depletion(x: Any, u0: float) -> Any:
        y = -np.expm1(-x)
        return (1.0 - u0) * y + u0 / y

    def _alpha(self, x: Any) -> Any:
        return self._w(x) * self._depletion(x, self.u0)

    def _fold_odds(self, x: Any) -> Any:
        """The u0 / (1 - u0) at which alpha turns at x."""
        y = -np.expm1(-x)
        fall = (self.cells / (self.cells - 1.0 + x / self._longest)) ** 2 / self._longest
        rise = self._w(x) * np.exp(-x)
        return y * y * (rise - fall * y) / (rise + fall * y)

    def _steepest(self) -> float:
        grid = np.geomspace(_SHORTEST, self._longest, 1000)
        best = int(np.argmax(self._fold_odds(grid[1:-1]))) + 1
        bounds = grid[best - 1], grid[best + 1]
        return float(
            minimize_scalar(lambda x: -self._fold_odds(x), bounds=bounds, options={"xatol": 1e-12}).x
        )

    def _turns(self) -> list[float]:
        """The x of each fold, the longer first."""
        peak = self._steepest()

        def excess(x: float) -> float:
            return float((1.0 - self.u0) * self._fold_odds(x) - self.u0)

        if excess(peak) <= 0.0:
            return []
        return [_root(excess, peak, self._longest), _root(excess, 0.5 * self.u0, peak)]


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=1e-300, maxiter=1000))
