"""The reference values of `ac_gradient` and `phase_forcing`, over real sockets."""

import math

import numpy as np
import pytest

from optoloop.signals.bursts import BurstDetector, irregularity

slow = pytest.mark.slow
CYCLE = 70_000


def settled(closed_loop, model, plant_params, steps, **params):
    """The mean of the parameter over the last tenth of the steps."""
    spec = {
        "model": model,
        "params": plant_params,
        "seed": 1,
        "block": 10_000,
        "stop_after": steps * CYCLE + 1,
    }
    run = closed_loop(spec, "ac_gradient", params)
    values = [value for update in run.updates for value in update.values()]
    assert len(values) == steps
    return np.mean(values[-steps // 10 :]), run.readings


@pytest.mark.parametrize(
    ("start", "steps", "low", "high"),
    [
        (0.029, 30, 0.0287, 0.0296),
        *(pytest.param(k / 1000, 1000, 0.0287, 0.0296, marks=slow) for k in range(24, 30)),
        *(pytest.param(k / 1000, 1000, 0.0298, 0.0300, marks=slow) for k in range(30, 34)),
    ],
)
def test_excitable_chialvo_ends_short_of_its_bifurcation(closed_loop, start, steps, low, high):
    value, _ = settled(closed_loop, "chialvo", {"k": start}, steps)
    assert low <= round(value, 4) <= high


@pytest.mark.parametrize("steps", [40, pytest.param(1000, marks=slow)])
def test_excitable_chialvo_runs_away_from_far_above(closed_loop, steps):
    assert settled(closed_loop, "chialvo", {"k": 0.04}, steps)[0] > 0.042


@pytest.mark.parametrize(
    ("start", "steps"), [(0.0221, 30), *(pytest.param(k, 1000, marks=slow) for k in (0.015, 0.02, 0.025))]
)
def test_chaotic_chialvo_ends_at_its_fold(closed_loop, start, steps):
    value, _ = settled(closed_loop, "chialvo", {"b": 0.18, "k": start}, steps)
    assert value == pytest.approx(0.02212, abs=2e-5)


FHN_RUNS = [(0.111, 60), *(pytest.param(I, 1000, marks=slow) for I in (0.105, 0.112, 0.118))]


@pytest.mark.parametrize(("start", "steps"), FHN_RUNS)
def test_fhn_euler_ends_spiking(closed_loop, start, steps):
    value, readings = settled(closed_loop, "fhn_euler", {"I": start}, steps, lag=30)
    assert value > (0.113 if steps == 1000 else 0.11146473)
    assert readings["std"] > 0.005


@pytest.mark.parametrize(("start", "steps"), FHN_RUNS)
def test_max_std_holds_fhn_euler_at_its_bifurcation(closed_loop, start, steps):
    value, _ = settled(closed_loop, "fhn_euler", {"I": start}, steps, lag=30, max_std=0.005)
    assert value == pytest.approx(0.11146, abs=5e-4)


def forced(model, amplitude, frequency, samples, block, x=-1.0):
    cosine = {"kind": "cosine", "frequency": frequency}
    return {
        "model": model,
        "initial": {"x": x},
        "seed": 1,
        "stimuli": {"forcing": cosine | {"amplitude": amplitude}, "control": cosine},
        "block": block,
        "stop_after": round(samples),
    }


def irregularity_of(trace):
    return irregularity(np.diff(BurstDetector().push(trace)))


def exponent_of(trace):
    return np.log(np.abs(2 * 4.15 * trace / (1 + trace**2) ** 2)).mean()


BURST_ROWS = [
    (0.1, 8e-5, {"k": 0, "phi": 0}, 0.38, 0.46),
    (0.1, 8e-5, {"k": 0.7, "phi": math.pi}, 0.02, 0.02),
    (0.1, 8e-5, {"k": 0.7, "phi": 0.65 * math.pi}, 0.38, 0.47),
    (0.1, 8e-5, {"harmonic": 2, "k": 0.3, "phi": 0.625 * math.pi}, 0.02, 0.02),
    (0.1, 8e-5, {"harmonic": 2, "k": 0.1, "phi": 0}, 0.36, 0.42),
    (0.09, 2.7e-5, {"k": 0, "phi": 0}, 0.04, 0.04),
    (0.09, 2.7e-5, {"k": 0.5, "phi": 0}, 0.49, 0.53),
]


@pytest.mark.parametrize(("amplitude", "frequency", "params", "low", "high"), BURST_ROWS)
def test_open_loop_bursts_are_regular_or_not(closed_loop, amplitude, frequency, params, low, high):
    spec = forced("rulkov", amplitude, frequency, 50 / frequency, 20_000)
    run = closed_loop(spec, "phase_forcing", params, keep=round(40 / frequency))
    regular = high < 0.06
    assert irregularity_of(run.trace) < 0.06 if regular else irregularity_of(run.trace) > 0.25
    assert run.readings["outcome"] == ("regular" if regular else "irregular")


@slow
@pytest.mark.parametrize(("amplitude", "frequency", "params", "low", "high"), BURST_ROWS)
def test_open_loop_irregularity(closed_loop, amplitude, frequency, params, low, high):
    # One chaotic run's value scatters by 0.03, which is as wide as the ranges.
    specs = [forced("rulkov", amplitude, frequency, 310 / frequency, 20_000, -1 - n / 100) for n in range(9)]
    runs = (closed_loop(spec, "phase_forcing", params, keep=round(300 / frequency)) for spec in specs)
    assert low <= round(np.median([irregularity_of(run.trace) for run in runs]), 2) <= high


@pytest.mark.parametrize("k", [0.7, *(pytest.param(k, marks=slow) for k in (0.6, 0.8, 0.9, 1.0))])
def test_a_regularising_phase_exists_above_half(closed_loop, k):
    spec = forced("rulkov", 0.1, 8e-5, 3_000_000, 20_000)
    run = closed_loop(spec, "phase_forcing", {"k": k}, keep=1_000_000)
    assert (run.readings["outcome"], run.readings["k"]) == ("regular", k)
    assert irregularity_of(run.trace) < 0.06


@pytest.mark.parametrize("cycles", [40, pytest.param(300, marks=slow)])
def test_search_regularises_bursts_within_eight_million_samples(closed_loop, cycles):
    spec = forced("rulkov", 0.1, 8e-5, 8_000_000 + cycles * 12_500, 20_000)
    run = closed_loop(spec, "phase_forcing", {}, keep=cycles * 12_500)
    assert run.readings["locked"] and run.readings["k"] <= 0.7
    assert irregularity_of(run.trace) < 0.06


@pytest.mark.parametrize(
    ("k", "turns", "exponent", "tolerance", "outcome"),
    [
        (0, 0, 0.309, 0.015, "irregular"),
        (0.58, 0.6, -0.3448, 0.002, "silent"),
        (0.55, 0.6, -0.3379, 0.002, "silent"),
    ],
)
def test_open_loop_exponent(closed_loop, k, turns, exponent, tolerance, outcome):
    params = {"measure": "trace", "k": k, "phi": math.tau * turns}
    run = closed_loop(forced("rulkov_1d", 0.35, 0.08, 110_000, 1000), "phase_forcing", params, keep=100_000)
    assert exponent_of(run.trace) == pytest.approx(exponent, abs=tolerance)
    assert run.readings["outcome"] == outcome


@pytest.mark.parametrize(("k", "stable"), [(0.1661, False), (0.1664, True)])
def test_antiphase_control_is_stable_from_its_threshold(closed_loop, k, stable):
    params = {"measure": "trace", "k": k, "phi": math.pi}
    run = closed_loop(forced("rulkov_1d", 0.35, 0.08, 40_000, 1000), "phase_forcing", params, keep=30_000)
    assert (exponent_of(run.trace) < 0) == stable == run.readings["locked"]


def test_search_regularises_the_trace_within_13000_samples(closed_loop):
    spec = forced("rulkov_1d", 0.35, 0.08, 13_000, 20)
    run = closed_loop(spec, "phase_forcing", {"measure": "trace"}, keep=2000)
    assert run.readings["locked"] and run.readings["k"] <= 0.2
    assert exponent_of(run.trace) < 0
