"""Follows a stability margin that depends on a parameter and may drift, from noisy measurements."""

import math
from typing import NamedTuple

import numpy as np

# The drifts considered: by how much of the target the margin's rate of change may wander in a window.
_WANDER = np.array([0.0, 0.01, 0.05, 0.25])
# The log odds by which a faster drift must win before it is believed.
_SCEPTICISM = np.array([0.0, 1.5, 3.0, 4.5])
# A measurement's error has the heavy tails of Student's t, with this many degrees of freedom.
_FREEDOM = 5.0
# Evidence for a drift is forgotten at this rate a window, and one so far behind starts afresh.
_FORGET = 0.9
_HOPELESS = 12.0


class Belief(NamedTuple):
    """The margin's power, its slope towards the bifurcation, and its change by drift in a sample."""

    level: float
    slope: float
    rate: float
    level_error: float
    slope_error: float


class MarginTracker:
    """Kalman filters on margin ** `power`, one for each speed of drift, of which the likeliest speaks.

    The margin is about linear in the parameter before a Hopf point, and its square is so before a fold.
    """

    def __init__(self, power: int, margin: float, error: float, step: float) -> None:
        self.power = power
        level, variance = self._measured(margin, error)
        self._states = np.tile([level, 0.0, 0.0], (_WANDER.size, 1))
        spread = np.diag([variance, 100.0 * (level**2 + variance) / step**2, 0.0])
        self._covariances = np.tile(spread, (_WANDER.size, 1, 1))
        self._evidence = np.zeros(_WANDER.size)
        self._surprised = 0.0

    def _measured(self, margin: float, error: float) -> tuple[float, float]:
        if self.power == 1:
            return margin, error**2
        return margin * abs(margin), (2.0 * margin * error) ** 2 + 2.0 * error**4

    @property
    def belief(self) -> Belief:
        best = int((self._evidence - _SCEPTICISM).argmax())
        level, slope, rate = self._states[best].tolist()
        level_error, slope_error, _ = np.sqrt(np.abs(self._covariances[best].diagonal())).tolist()
        return Belief(level, slope, rate, level_error, slope_error)

    def move(self, step: float, samples: int, target: float) -> None:
        """The parameter moved by `step` towards the bifurcation, and `samples` went by."""
        level, slope, rate = self._states.T
        scale = target**self.power
        # The relation is a curve: the further the margin moves, the less its old slope is worth.
        change = np.abs(slope * step + rate * samples)
        bend = np.minimum(change / np.maximum(np.abs(level), scale), 1.0)
        diagonal = np.arange(3)
        self._covariances[:, diagonal, diagonal] += np.column_stack(
            [
                (0.1 * bend * change) ** 2 + (0.01 * scale) ** 2,
                (0.7 * bend**2 * slope) ** 2 + (0.01 * slope) ** 2,
                (_WANDER * scale / samples) ** 2,
            ]
        )
        transition = np.array([[1.0, step, samples], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
        self._states = self._states @ transition.T
        self._covariances = transition @ self._covariances @ transition.T

    def doubt(self) -> None:
        """Something unforeseen happened, so the level may be anywhere near."""
        self._covariances[:, 0, 0] += self._states[:, 0] ** 2

    def measure(self, margin: float, error: float) -> None:
        level, variance = self._measured(margin, error)
        surprise = level - self._states[:, 0]
        spread = self._covariances[:, 0, 0] + variance
        misfit = surprise**2 / spread
        likelihood = -0.5 * ((_FREEDOM + 1) * np.log1p(misfit / _FREEDOM) + np.log(spread))
        self._evidence = _FORGET * self._evidence + likelihood
        self._evidence -= self._evidence.max()

        before, self._surprised = self._surprised, float(np.sign(surprise[-1]) * (misfit.min() > 9.0))
        if self._surprised and self._surprised == before:
            # Twice running no drift explains it: the margin has jumped, which says nothing of the slope.
            self._covariances[:, 0, 0] += surprise**2
            spread = spread + surprise**2
        else:
            spread = spread + variance * np.maximum(misfit - 1.0, 0.0) / (_FREEDOM + 1)
        gain = self._covariances[:, :, 0] / spread[:, None]
        self._states = self._states + gain * surprise[:, None]
        self._covariances = self._covariances - gain[:, :, None] * gain[:, None, :] * spread[:, None, None]

        best, lost = int(self._evidence.argmax()), self._evidence < -_HOPELESS
        self._states[lost], self._covariances[lost] = self._states[best], self._covariances[best]
        self._evidence[lost] = -_HOPELESS / 2
        self._states[0, 2] = self._covariances[0, 2, :] = self._covariances[0, :, 2] = 0.0

    def margin(self, level: float) -> float:
        return math.copysign(abs(level) ** (1 / self.power), level)
