"""Measures a recording with the estimators that the controllers use."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from optoloop.block import Array
from optoloop.errors import InvalidInput, quote
from optoloop.params import parse
from optoloop.recording.readers import Source
from optoloop.recording.readers.contents import Channel, listed
from optoloop.recording.readers.opening import open_choosing
from optoloop.signals.autocorrelation import autocorrelation
from optoloop.signals.bursts import BurstDetector
from optoloop.signals.modes import Modes, check_window, critical_modes
from optoloop.signals.spikes import SpikeDetector
from optoloop.studies.analysis.results import Analysis, Intervals, Sweep
from optoloop.studies.analysis.settings import (
    AnalysisOptions,
    default_gap,
    default_threshold,
    level,
    likeliest_membrane,
)
from optoloop.studies.analysis.trace import Survey, Trace

_MOST_CORRELATED = 2**22
_MOST_IN_CORRELOGRAM = 2**20
_MOST_FITTED = 2**24
_REFRACTORY = {"s": 1e-3, "ms": 1.0}
# The models for which the burst detector's own levels were chosen, and those levels.
_LEVELS_OF = {"rulkov": (-1.0, -1.4)}


def analyze(
    path: str | os.PathLike[str], *, progress: Callable[[float], object] | None = None, **options: Any
) -> Analysis:
    """Analyse one channel of a file. The options are the fields of `AnalysisOptions`.

    `progress` is told the fraction done.
    """
    asked = parse(AnalysisOptions, options)
    _check_together(asked)
    warnings: list[str] = []

    def choose(offered: Sequence[Channel]) -> list[str]:
        usual = [each for each in offered if each.default]
        chosen = usual[likeliest_membrane([each.unit for each in usual])]
        if others := [each.name for each in usual if each is not chosen]:
            warnings.append(
                f"Channel {quote(chosen.name)} was analysed. Pick another with `channels`: {listed(others)}."
            )
        return [chosen.name]

    with open_choosing(Path(path), asked, None if asked.modes else choose) as source:
        row = likeliest_membrane(source.units) if asked.channels is None else 0
        trace = Trace(source, row, asked.start, asked.stop)
        warnings[:0] = source.warnings
        window = _window(trace, asked) if asked.modes else None
        done = 0

        def count(samples: int) -> None:
            nonlocal done
            done += samples
            if progress is not None:
                progress(min(1.0, done / (2 * trace.length + min(trace.length, _MOST_CORRELATED))))

        trace.on_read = count
        return _measure(trace, asked, window, warnings)


def _check_together(asked: AnalysisOptions) -> None:
    if asked.window is not None and not asked.modes:
        raise InvalidInput("`window` belongs to the mode analysis. Add `modes`, or leave it out.")
    if len(asked.channels or ()) > 1 and not asked.modes:
        raise InvalidInput(
            "Spikes are counted on one channel at a time. Give one in `channels`, or add `modes`."
        )
    if (asked.burst_onset is None) != (asked.burst_rearm is None):
        raise InvalidInput("`burst_onset` and `burst_rearm` go together. Give both.")
    if asked.burst_gap is not None and asked.burst_onset is not None:
        raise InvalidInput("`burst_gap` and `burst_onset` are two ways to find bursts. Give one.")


def _measure(trace: Trace, asked: AnalysisOptions, window: int | None, warnings: list[str]) -> Analysis:
    source, unit = trace.source, trace.source.units[trace.row]
    rearm = None if asked.rearm is None else level("rearm", asked.rearm, unit)
    given = None if asked.threshold is None else level("threshold", asked.threshold, unit)
    levels = _burst_levels(trace, asked)
    survey = trace.survey()
    threshold, reason = _threshold(given, survey, trace, asked.falling, warnings)
    sign = -1.0 if asked.falling else 1.0
    spikes, bursts, correlations = [], [], []
    for stretch in trace.stretches:
        spiking = SpikeDetector(sign * threshold, None if rearm is None else sign * rearm)
        bursting = None if levels is None else BurstDetector(asked.burst_smoothing, *levels)
        crossings, onsets = [], [np.empty(0)]
        for piece in trace.pieces(stretch):
            crossings.append(spiking.push(sign * piece))
            if bursting is not None:
                onsets.append(bursting.push(piece))
        spikes.append((stretch.first + np.concatenate(crossings)) * source.interval)
        bursts.append((stretch.first + np.concatenate(onsets)) * source.interval)
        values = trace.beginning(stretch, _MOST_CORRELATED)
        correlations.append(autocorrelation(values, asked.lag) if values.size >= asked.lag + 2 else None)
    if any(each.end - each.first > _MOST_CORRELATED for each in trace.stretches):
        warnings.append(f"The autocorrelation is of a sweep's first {_MOST_CORRELATED:,} samples.")
    intervals = _between(spikes)
    if intervals.size and rearm is None and intervals.min() < _REFRACTORY.get(source.time_unit, 0.0):
        warnings.append("Some spikes are under 1 ms apart, so noise may count one twice. Set `rearm`.")
    if levels is not None:
        rule = f"the smoothed trace rises above {levels[0]:g}, having been below {levels[1]:g}"
    elif (gap := asked.burst_gap or default_gap(intervals)) is not None:
        bursts = [_burst_onsets(times, gap) for times in spikes]
        rule = f"two or more spikes at most {gap:.4g} {source.time_unit}".rstrip() + " apart"
    else:
        rule = "the intervals do not fall into short and long ones"
    sweeps = [
        Sweep(stretch.sweep, stretch.first, stretch.end - stretch.first, *found)
        for stretch, *found in zip(
            trace.stretches, spikes, bursts, correlations, survey.outlines, strict=True
        )
    ]
    busiest = trace.stretches[int(np.argmax([times.size for times in spikes]))]
    modes = None if window is None else _modes(trace, window, warnings)
    return Analysis(
        file=source.name,
        format=source.format,
        channel=source.channels[trace.row],
        unit=unit,
        rate_hz=source.rate_hz,
        interval=source.interval,
        time_unit=source.time_unit,
        minimum=survey.low,
        maximum=survey.high,
        threshold=threshold,
        threshold_reason=reason,
        falling=asked.falling,
        burst_rule=rule,
        lag=asked.lag,
        sweeps=sweeps,
        intervals=Intervals.of(intervals),
        burst_intervals=Intervals.of(_between(bursts)),
        correlogram=_correlogram(trace.beginning(busiest, _MOST_IN_CORRELOGRAM)),
        modes=modes,
        warnings=warnings,
    )


def _threshold(
    given: float | None, survey: Survey, trace: Trace, falling: bool, warnings: list[str]
) -> tuple[float, str]:
    unit, model = trace.source.units[trace.row], trace.source.run is not None
    if given is not None:
        if not survey.low <= given <= survey.high:
            warnings.append(
                f"The threshold of {given:g} is outside the trace, which runs from {survey.low:.4g} to "
                f"{survey.high:.4g}"
                + (f" {unit}. A `threshold` may carry a unit, as in 50mV." if unit else ".")
            )
        return given, "as given"
    if not falling:
        return default_threshold(survey.sample, survey.low, survey.high, unit, model)
    mirrored, reason = default_threshold(-survey.sample, -survey.high, -survey.low, "", True)
    return -mirrored, f"with the trace upside down, {reason}"


def _burst_levels(trace: Trace, asked: AnalysisOptions) -> tuple[float, float] | None:
    if asked.burst_onset is not None and asked.burst_rearm is not None:
        unit = trace.source.units[trace.row]
        return level("burst_onset", asked.burst_onset, unit), level("burst_rearm", asked.burst_rearm, unit)
    run = trace.source.run
    if run is None or asked.burst_gap is not None or trace.source.channels[trace.row] != run.channels[0]:
        return None
    return _LEVELS_OF.get(run.model)


def _between(events: Sequence[Array]) -> Array:
    return np.concatenate([np.diff(times) for times in events])


def _burst_onsets(spikes: Array, gap: float) -> Array:
    after_silence = np.diff(spikes, prepend=-np.inf) > gap
    followed = np.diff(spikes, append=np.inf) <= gap
    return spikes[after_silence & followed]


def _correlogram(values: Array) -> Array:
    """What `autocorrelation` gives at every lag up to half the length, by Fourier transform."""
    centred = values - values[0]
    centred -= centred.mean()
    if not centred.any():
        return np.zeros(values.size // 2 + 1)
    power = np.abs(np.fft.rfft(centred / np.abs(centred).max(), 2 ** (2 * values.size).bit_length())) ** 2
    sums = np.fft.irfft(power)[: values.size // 2 + 1]
    return np.asarray(sums / sums[0])


def _window(trace: Trace, asked: AnalysisOptions) -> int:
    channels = len(trace.source.channels)
    longest = max(each.end - each.first for each in trace.stretches)
    window = check_window(asked.window or min(max(250, 20 * channels), longest), channels)
    if window > (most := min(longest, _MOST_FITTED // channels)):
        raise InvalidInput(f"A `window` of {window} samples is too long for this file. Give at most {most}.")
    return window


def _modes(trace: Trace, window: int, warnings: list[str]) -> Modes:
    """No window lies across two sweeps."""
    source: Source = trace.source
    room = _MOST_FITTED // (window * len(source.channels))
    parts, possible = [], 0
    for sweep, first, end in trace.stretches:
        count = min((end - first) // window, max(0, room - possible))
        parts.append(source.read(first, first + count * window, sweep=sweep))
        possible += (end - first) // window
    if possible > room:
        warnings.append(
            f"The modes are of the first {room} of {possible} windows. Set `start` for later ones."
        )
    modes = critical_modes(np.hstack(parts), window, interval=source.interval)
    warnings += modes.warnings
    return modes
