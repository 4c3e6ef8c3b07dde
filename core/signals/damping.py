"""How fast small fluctuations about a resting state die away, from one channel."""

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from optoloop.block import Array
from optoloop.errors import InvalidInput

#: The shortest trace that `damping` takes.
MIN_SAMPLES = 200

_LAGS = 6
_LEAST_ROWS = 60
_BATCHES = 12
_CREEP_DEGREE = 7


class Damping(NamedTuple):
    """`margin` is 1 - |dominant eigenvalue| a sample, `error` its standard error, `angle` its argument.

    Those three are NaN unless the `regime` is "resting". It is "active" for spikes, bursts or chaos,
    "settling" if these gave way to quiet, and "flat" if nothing could be measured. A smooth limit cycle
    passes for rest with a margin near 0. Where the trace does not oscillate, `margin` is the rate at which
    its autocorrelation first falls: exact for one slow mode, and a blend for several.
    """

    regime: Literal["resting", "active", "settling", "flat"]
    margin: float = math.nan
    error: float = math.nan
    angle: float = math.nan


def damping(samples: ArrayLike) -> Damping:
    """Estimate the dominant eigenvalue of a trace that noise or a recent kick stirs. NaN is a lost sample.

    The past serves as an instrument for the future, so that neither hidden variables nor white sensor noise
    bias the estimate, as both do an autoregression's.
    """
    trace = np.array(samples, dtype=np.float64)
    if trace.ndim != 1 or trace.size < MIN_SAMPLES:
        raise InvalidInput(
            f"samples: Give one row of at least {MIN_SAMPLES} numbers, not an array of shape {trace.shape}."
        )
    seen = np.isfinite(trace)
    trace[~seen] = np.nan
    if seen.mean() < 0.5 or np.ptp(trace[seen]) <= 1e-12 * np.abs(trace[seen]).max():
        return Damping("flat")
    trace -= trace[seen].mean()
    trace /= np.abs(trace[seen]).max()
    level = _detrended(trace)
    mode = _dominant_mode(level)
    if mode.angle == 0.0:
        # A slow variable that is creeping to a new level hides the fluctuations that ride on it.
        ripple = _detrended(trace, _CREEP_DEGREE)
        if np.nanvar(ripple) < 0.6 * np.nanvar(level):
            fast = _dominant_mode(ripple)
            if fast.angle == 0.0 and fast.margin * trace.size > 40 and not _nonlinear(ripple):
                return fast._replace(margin=fast.margin - 2 * (_CREEP_DEGREE - 1) / trace.size)
    if mode.regime == "flat" or not _nonlinear(level):
        return mode

    quarters = [part[np.isfinite(part)] for part in np.array_split(trace, 4)]
    swings = np.array([np.ptp(part) for part in quarters if part.size])
    if _rings(level, mode):
        # At this size the damping depends a little on the amplitude.
        return mode._replace(error=math.hypot(mode.error, 0.1 * mode.margin, 0.1 / trace.size))
    if swings[-1] < 0.2 * swings.max():
        tail = _detrended(trace[trace.size // 2 :])
        if swings.argmax() == 0 and np.isfinite(tail).mean() > 0.5 and swings[1] < 0.2 * swings[0]:
            late = _dominant_mode(tail)
            if late.regime == "resting" and (not _nonlinear(tail) or _rings(tail, late)):
                return late
        return Damping("settling")
    return Damping("active")


def _detrended(trace: Array, degree: int = 1) -> Array:
    seen = np.isfinite(trace)
    trends = np.polynomial.legendre.legvander(np.linspace(-1.0, 1.0, trace.size), degree)
    known = trends[seen]
    level: Array = trace - trends @ np.linalg.pinv(known.T @ known) @ (known.T @ trace[seen])
    return level


def _whole(rows: Array) -> Array:
    """The rows with no lost sample, less each column's mean and trend; none, if they are too few."""
    whole = np.flatnonzero(np.isfinite(rows.sum(axis=1)))
    rows = rows[whole]
    if len(rows) < _LEAST_ROWS:
        return rows[:0]
    time = whole - whole.mean()
    level: Array = rows - rows.mean(axis=0) - np.outer(time, time @ rows / (time @ time))
    return level


def _basis(columns: Array) -> Array:
    """Orthonormal columns that span the same space."""
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > 1e-10 * sizes[0]]


def _nonlinear(trace: Array) -> bool:
    """Whether a linear predictor leaves errors that are spiky, or that powers of the last samples explain."""
    rows = _whole(sliding_window_view(trace[:: trace.size // 4000 + 1], _LAGS + 1))
    if not rows[:, :-1].any():
        return False
    past = _basis(rows[:, :-1])
    errors = rows[:, -1] - past @ (past.T @ rows[:, -1])
    power = errors @ errors
    if power <= 1e-24 * len(rows):
        return False
    if len(rows) * (errors**4).sum() > 8.0 * power**2:
        return True
    x, v = rows[:, -2], rows[:, -2] - rows[:, -3]
    v = v / (np.abs(v).max() or 1.0)
    powers = np.column_stack([x * x, x * v, v * v, x * x * x, x * x * v, x * v * v, v * v * v])
    powers -= powers.mean(axis=0)
    explained = _basis(powers - past @ (past.T @ powers)).T @ errors
    return bool(explained @ explained > (0.2 + 20 / len(rows)) * power)


def _rings(trace: Array, mode: Damping) -> bool:
    """Whether the trace is nearly one sinusoid, whose size changes as the mode says."""
    if mode.angle * trace.size < 4 * math.pi or abs(mode.margin) * trace.size > 12:
        return False
    time = np.flatnonzero(np.isfinite(trace))
    values = trace[time]
    sized = values * (1.0 - mode.margin) ** -time.astype(np.float64)
    halves = [float(np.std(half)) for half in np.array_split(sized, 2)]
    # A steady sinusoid has a kurtosis of 1.5, and so nearly has a square wave, which its slopes give away.
    return max(halves) < 1.25 * min(halves) and _kurtosis(sized) < 2.0 and _kurtosis(np.diff(sized)) < 2.5


def _kurtosis(values: Array) -> float:
    squares = (values - values.mean()) ** 2
    return float((squares**2).mean() / max(squares.mean() ** 2, 1e-300))


def _memory(trace: Array) -> int:
    """The lag by which the autocorrelation has halved, or 0 if it alternates."""
    spectrum = np.abs(np.fft.rfft(np.nan_to_num(trace), 2 * trace.size)) ** 2
    # From lag 1, since sensor noise adds to lag 0 alone.
    correlation = np.fft.irfft(spectrum)[1 : trace.size // 2]
    return int(np.argmax(np.append(correlation <= 0.5 * abs(correlation[0]), True)))


def _dominant_mode(trace: Array) -> Damping:
    memory = _memory(trace)
    return _oscillation(trace, max(1, min(memory // 3, trace.size // 200))) or _decay(
        trace, max(1, memory // 6)
    )


def _roots(instruments: Array, now: Array, then: Array, pace: int) -> tuple[complex, float]:
    """An eigenvalue of the map from `now` to `then`, and the jackknife's error of its modulus a sample."""
    moments = np.stack([instruments[:, :, None] * each[:, None, :] for each in (now, then)], axis=1)
    batches = np.add.reduceat(moments, np.arange(_BATCHES) * len(now) // _BATCHES)
    total = batches.sum(axis=0)
    sums = np.concatenate([total[None], total - batches])
    roots = np.linalg.eigvals(np.linalg.pinv(sums[:, 0]) @ sums[:, 1])
    moduli = np.abs(roots).prod(axis=1) ** (1 / (now.shape[1] * pace))
    return complex(roots[0, 0]), float(moduli[1:].std()) * math.sqrt(_BATCHES - 1)


def _oscillation(trace: Array, pace: int) -> Damping | None:
    """The dominant pair of complex eigenvalues, from means of `pace` samples, if there is such a pair."""
    coarse = trace[: trace.size // pace * pace].reshape(-1, pace).mean(axis=1)
    rows = _whole(sliding_window_view(coarse, 2 * _LAGS + 1))
    if not rows[:, :_LAGS].any() or (past := _basis(rows[:, :_LAGS])).shape[1] < 2:
        return None
    future, shifted = rows[:, _LAGS:-1], rows[:, _LAGS + 1 :]
    # The state is what the past says of the future; its two largest parts hold the dominant mode.
    left, sizes, right = np.linalg.svd(past.T @ future, full_matrices=False)
    now, then = future @ right[:2].T, shifted @ right[:2].T
    if sizes[1] ** 2 < 4 * _LAGS * (now[:, 1] ** 2).mean():
        return None
    root, error = _roots(past @ left[:, :2], now, then, pace)
    margin, angle = 1.0 - abs(root) ** (1 / pace), abs(cmath.phase(root)) / pace
    if not root.imag or angle < 3 * max(margin, math.pi / trace.size):
        return None
    return Damping("resting", margin, max(error, 1e-3 / trace.size), angle)


def _decay(trace: Array, lag: int) -> Damping:
    """The rate at which the autocorrelation first falls, which goes to 0 with a real eigenvalue's margin."""
    rows = _whole(np.column_stack([trace[: -lag - 1], trace[1:-lag], trace[lag + 1 :]]))
    if not rows[:, 0].any():
        return Damping("flat")
    if (rows[:, 0] @ rows[:, 1]) ** 2 * len(rows) < 16 * (rows[:, 0] @ rows[:, 0]) ** 2:
        return Damping("resting", 1.0, 0.2, 0.0)  # Nothing outlasts a sample.
    root, error = _roots(rows[:, :1], rows[:, 1:2], rows[:, 2:], lag)
    margin = 1.0 - abs(root) ** (1 / lag)
    if root.real > 0 and margin * trace.size > 12:
        margin -= 6 / trace.size  # A finite, detrended trace makes a slow decay look this much faster.
    return Damping("resting", margin, max(error, 1e-3 / trace.size), math.pi if root.real < 0 else 0.0)
