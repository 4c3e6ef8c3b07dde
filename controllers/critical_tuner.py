"""Holds a neuron just short of its bifurcation, by measuring how fast its fluctuations die away."""

import math
from typing import Literal

import numpy as np

from optoloop import Block, Controller, Decision, Status, Steering, Update, param
from optoloop.controllers._margin import Belief, MarginTracker
from optoloop.controllers._schedule import Window, landing, present_value
from optoloop.signals.damping import MIN_SAMPLES, Damping, damping

# Without `window`, `max_step` or `margin`: the window's range, and shares of the parameter's value.
_SHORTEST, _LONGEST = 2000, 32_000
_STEP_SHARE = 0.03
_DISTANCE_SHARE = 0.002
_STEP_FROM_ZERO = 1e-3
# One step leaves at least this much of the way to the bifurcation.
_LEFT = 0.3
# It stays this many standard errors away from the bifurcation.
_SURE = 2.5
# Steps to and fro by this share of the target make a slow oscillation ring, which measures it far better.
_DITHER = 0.15
# Activity that returns within this many quiet windows is no accident.
_SOON = 30
# For this many quiet windows, it only bisects its way to where activity last broke out.
_WARY = 6


class CriticalTuner(Controller):
    """Estimates the dominant eigenvalue in each window, and steps until it is `margin` short of 1.

    It needs no model, only a resting state that a little noise stirs. It backs away from spikes, and
    follows a bifurcation that drifts. `state` is approaching, holding, retreating, waiting, no signal
    or at limit.
    """

    citation = "optoloop's own, after Moraes et al. 2023 (doi 10.1103/PhysRevE.107.034204)"

    class Params(Steering):
        window: int | None = param(
            None,
            "Length of one measurement; by default 2,000 to 32,000, to suit the margin",
            unit="samples",
            ge=MIN_SAMPLES,
            le=10**7,
        )
        margin: float | None = param(
            None,
            "The wanted 1 - |dominant eigenvalue|; by default, that 0.2% from the bifurcation",
            gt=0,
            lt=1,
        )
        max_step: float | None = param(
            None, "The largest step; by default it adapts, from 3% of the value", gt=0
        )
        quiet_side: Literal["below", "above"] = param(
            "below", "On which side of the bifurcation the neuron rests"
        )

    def start(self, plant: Status) -> None:
        self._plant = plant
        self._channel = plant.channel(self.params.channel)
        self._parameter = plant.parameter(self.params.parameter)
        self._range = plant.tunable[self._parameter]
        self._value = present_value(plant, self._parameter)
        self._forward = 1.0 if self.params.quiet_side == "below" else -1.0
        self._max_step: float = self.params.max_step or _STEP_SHARE * abs(self._value) or _STEP_FROM_ZERO
        self._reach = self._max_step / 4
        self._length: int = self.params.window or _SHORTEST
        self._window: Window | None = None
        self._trackers: list[MarginTracker] = []
        self._target: float = self.params.margin or 0.0
        self._floor = 0.0
        self._ceiling = math.inf
        self._oscillatory = 0.0
        self._dither = _DITHER
        self._quiet_for = 0
        self._restless_for = 0
        self._marginal = False
        self._escaped = False
        self._last_margin = 0.0
        self.writes = [self._parameter]
        self.readings = {
            "margin": None,
            "margin_target": self.params.margin,
            "bifurcation": None,
            "std": None,
        }
        self.readings |= {"value": self._value, "state": "waiting", "locked": False}

    def step(self, block: Block) -> Decision:
        window = self._window or Window(block.start + self._length // 4, self._length)
        updates = []
        while window.fill(block, self._channel):
            before = self._value
            wanted = before + self._forward * self._decide(window)
            self._value = self._range.clip(wanted)
            if self._value != wanted and not self.readings["locked"]:
                self.readings["state"] = "at limit"
            self.readings["value"] = self._value
            updates.append(Update({self._parameter: self._value}))

            settle = self._length // 4
            start = max(window.stop + settle, landing(self._plant, window.stop))
            elapsed, window = start + self._length - window.stop, Window(start, self._length)
            for tracker in self._trackers:
                tracker.move(self._forward * (self._value - before), elapsed, self._target)
        self._window = window
        return updates

    def _decide(self, window: Window) -> float:
        """The step towards the bifurcation."""
        found = damping(window.samples)
        seen = window.samples[np.isfinite(window.samples)]
        self.readings |= {"std": float(seen.std()) if seen.size else None, "locked": False}
        if found.regime == "flat":
            self.readings |= {"margin": None, "state": "no signal"}
            return 0.0
        if found.regime == "resting" and not self._cycles(found):
            self._restless_for = 0
            self._quiet_for += 1
            return self._approach(found)
        self.readings["margin"] = None
        self._restless_for += 1
        if found.regime == "settling" and not self._waited:
            self.readings["state"] = "waiting"
            return 0.0
        return self._retreat()

    @property
    def _waited(self) -> bool:
        return self._restless_for > 1 and self.readings["state"] == "waiting"

    def _cycles(self, found: Damping) -> bool:
        """Whether this is a smooth limit cycle. One undamped window may be chance, where it knows its way."""
        known = bool(self._trackers) and _known(self._tracker.belief)
        least = self._target / 4 if known or self.params.margin else 0.25 / self._length
        again, self._marginal = self._marginal, found.margin < least
        return self._marginal and (again or not known)

    def _retreat(self) -> float:
        if self._quiet_for:
            self._ceiling = self._forward * self._value
            if self._escaped and self._quiet_for < _SOON and self._last_margin < 3 * self._target:
                # Noise sets off spikes this close, or the bifurcation gives no warning: keep further away.
                self._floor = 1.5 * max(self._floor, self._last_margin)
            self._escaped, self._quiet_for = True, 0
            if self.params.max_step is None:
                self._max_step = min(self._max_step, max(self._reach, _STEP_SHARE * abs(self._value)))
            for tracker in self._trackers:
                tracker.doubt()
        elif self.params.max_step is None and self._restless_for > 2:
            self._max_step *= 1.5
        self.readings["state"] = "retreating"
        return -self._max_step

    @property
    def _tracker(self) -> MarginTracker:
        return self._trackers[self._oscillatory < 0.5]

    def _approach(self, found: Damping) -> float:
        # Far from the bifurcation, other modes blur the estimate.
        error = math.hypot(found.error, min(0.05, found.margin) * found.margin)
        if self._trackers:
            self._oscillatory += 0.4 * ((found.angle > 0) - self._oscillatory)
            for each in self._trackers:
                each.measure(found.margin, error)
        else:
            self._oscillatory = float(found.angle > 0)
            self._trackers = [MarginTracker(power, found.margin, error, self._max_step) for power in (1, 2)]
        tracker = self._tracker
        belief, elapsed = tracker.belief, self._length * 1.25
        self._last_margin = margin = tracker.margin(belief.level)
        self._floor *= 0.99
        self._target = self._aim(tracker)
        goal = self._target**tracker.power
        coming = belief.level + belief.rate * elapsed

        step = math.copysign(self._reach, coming - goal)
        if found.error > abs(margin) / 2 and step > 0:
            step /= 4  # It may be very near, for all that this window shows.
        near = False
        if _known(belief):
            near = 0.5 * self._target < margin < 1.5 * self._target
            aim = max(
                goal, _LEFT * belief.level, min(_SURE * belief.level_error, max(belief.level / 2, 2 * goal))
            )
            if near and found.angle > 0 and margin * self._length < 4:
                self._dither = -self._dither
                aim += self._dither * goal
            cautious = belief.slope - (belief.slope_error / 3 if belief.level > 2 * goal else 0.0)
            step = (aim - coming) / cautious
            self.readings["bifurcation"] = self._value - self._forward * belief.level / belief.slope
        if step >= self._reach:
            step, self._reach = self._reach, self._reach * 2
            if self.params.max_step is None and self._reach > self._max_step and not self._escaped:
                self._max_step *= 1.5
        elif step <= -self._reach:
            self._reach *= 2
        elif _known(belief):
            # Steps grow only gradually, so that one wild estimate cannot throw it over the edge.
            self._reach = max(self._reach / 2, 2 * abs(step), 0.3 * goal / -belief.slope)
        self._reach = min(self._reach, self._max_step)
        if self._quiet_for <= _WARY:
            step = min(step, 0.6 * abs(self._ceiling - self._forward * self._value))

        if self.params.window is None:
            needed = max(1.0 / max(margin, 1e-9), 12 * math.tau / found.angle if found.angle else 0.0)
            self._length = int(min(max(needed, _SHORTEST, self._length / 2), 2 * self._length, _LONGEST))
            self._length = max(_SHORTEST, round(self._length / _SHORTEST) * _SHORTEST)
        self.readings |= {"margin": margin, "margin_target": self._target, "locked": near}
        self.readings["state"] = "holding" if near else "approaching"
        return max(step, -self._max_step)

    def _aim(self, tracker: MarginTracker) -> float:
        """The margin to hold."""
        if self.params.margin is not None:
            return max(float(self.params.margin), self._floor)
        belief = tracker.belief
        slope = -belief.slope if _known(belief) else 0.0
        finest = (0.5 if tracker.power == 1 else 20.0) / (self.params.window or _LONGEST)
        return max(tracker.margin(slope * _DISTANCE_SHARE * abs(self._value)), finest, self._floor)


def _known(belief: Belief) -> bool:
    """Whether the margin clearly falls towards the side that was said to be active."""
    return belief.slope < -1.5 * belief.slope_error
