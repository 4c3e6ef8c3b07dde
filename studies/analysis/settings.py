"""What can be asked of an analysis, and the choices that are made where nothing is asked."""

import math
import re
from collections.abc import Sequence

import numpy as np

from optoloop.block import Array
from optoloop.errors import InvalidInput, quote
from optoloop.params import param
from optoloop.recording.readers import ReadOptions
from optoloop.recording.readers.units import VOLTS, symbol

_LEVEL = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*", re.IGNORECASE)
_AMPERES = {"A": 1.0, "nA": 1e-9, "pA": 1e-12}
_RESTING_MV = -120.0, -25.0
_NOISE_DEVIATIONS = 5.0
# Intervals fall in two kinds if one kind is this many times the other, and hardly any lie near the split.
_BURST_CONTRAST = 3.0
_VALLEY, _MOST_IN_VALLEY = 1.25, 0.02


class AnalysisOptions(ReadOptions):
    """The keywords of `analyze`. A level is a number in the channel's unit, or text such as "50 mV"."""

    threshold: float | str | None = param(None, "A spike is an upward crossing of this level")
    rearm: float | str | None = param(None, "The trace must fall below this level between spikes")
    falling: bool = param(False, "Count downward crossings, as of extracellular spikes")
    start: float = param(0.0, "Leave out what comes before this time in each sweep", ge=0)
    stop: float | None = param(None, "Leave out what comes from this time on in each sweep", gt=0)
    lag: int = param(1, "The autocorrelation's lag, in samples", ge=0)
    burst_gap: float | None = param(None, "A silence longer than this time ends a burst", gt=0)
    burst_onset: float | str | None = param(None, "A burst begins where the smoothed trace rises above this")
    burst_rearm: float | str | None = param(None, "The smoothed trace must fall below this between bursts")
    burst_smoothing: float = param(0.01, "The smoothing's weight for each new sample", gt=0, le=1)
    modes: bool = param(False, "Also fit the modes of all the chosen channels together")
    window: int | None = param(None, "Samples in each window of the mode analysis", ge=1)


def level(name: str, given: float | str, unit: str) -> float:
    """A level in the channel's `unit`."""
    if not isinstance(given, str):
        return given
    match = _LEVEL.fullmatch(given.replace("−", "-"))
    if match is None or not math.isfinite(value := float(match[1])):
        raise InvalidInput(
            f"`{name}` must be a number, with a unit or without, as in 50mV, not {quote(given)}."
        )
    stated = symbol(match[2])
    if stated in ("", unit):
        return value
    for scales in (VOLTS, _AMPERES):
        if stated in scales and unit in scales:
            return value * (scales[stated] / scales[unit])
    known = f"is in {unit}" if unit else "has no stated unit"
    raise InvalidInput(f"`{name}` is in {stated}, but the channel {known}. Give a plain number.")


def likeliest_membrane(units: Sequence[str]) -> int:
    """The first channel in mV, or else the first."""
    return units.index("mV") if "mV" in units else 0


def default_threshold(sample: Array, low: float, high: float, unit: str, model: bool) -> tuple[float, str]:
    """A threshold and the reason for it, from a sample of the trace and its extremes."""
    baseline = float(np.median(sample))
    to_mv = VOLTS[unit] * 1e3 if unit in VOLTS else None if unit or model else 1.0
    if to_mv and _RESTING_MV[0] < baseline * to_mv < _RESTING_MV[1]:
        return 0.0, "as usual for a membrane potential"
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return high + max(1.0, abs(high)), "above the trace, which is flat"
    scaled = (sample - baseline) / (high - low)
    spread = 1.4826 * float(np.median(np.abs(scaled)))
    halfway = (high + (low if model else baseline)) / 2
    floor = baseline + _NOISE_DEVIATIONS * spread * (high - low)
    # An oscillation also fills its range, but has no tails as noise has.
    tailed = (
        spread > 0 and 0.02 < (scaled > 1.64 * spread).mean() < 0.12 and (scaled < -2 * spread).mean() > 0.01
    )
    if tailed and floor > halfway:
        return _rounded(floor, floor - baseline), "five deviations of the noise above the baseline"
    return _rounded(
        halfway, high - halfway
    ), f"halfway from the {'trough' if model else 'baseline'} to the peak"


def _rounded(value: float, scale: float) -> float:
    return round(value, 1 - math.floor(math.log10(scale))) if 0 < scale < math.inf else value


def default_gap(intervals: Array) -> float | None:
    """The time that parts the intervals within bursts from those between them, if there are two kinds."""
    logs = np.sort(np.log(intervals))
    if logs.size < 5:
        return None
    # Otsu's split: the one with the most variance between the two sides.
    short = np.arange(1, logs.size)
    sums = np.cumsum(logs)[:-1]
    contrast = (logs.sum() - sums) / (logs.size - short) - sums / short
    at = int(np.argmax(short * (logs.size - short) * contrast**2))
    split = (logs[at] + logs[at + 1]) / 2
    crowded = (np.abs(logs - split) < math.log(_VALLEY)).mean() > _MOST_IN_VALLEY
    # Bursts hold two spikes or more, so at least half the intervals lie within them.
    sparse = short[at] < 0.4 * logs.size or logs.size - short[at] < 2
    return None if crowded or sparse or contrast[at] < math.log(_BURST_CONTRAST) else math.exp(split)
