import math

import numpy as np
import pytest

import optoloop
from optoloop import InvalidInput, Update
from optoloop.conformance import check_controller
from optoloop.controllers.phase_forcing import PhaseForcing
from optoloop.signals.bursts import BurstDetector, irregularity


def cosines(amplitude, frequency, phase=0.0, **both):
    forcing = {"kind": "cosine", "amplitude": amplitude, "frequency": frequency, "phase": phase}
    return {"forcing": forcing | both, "control": {"kind": "cosine", "frequency": 1.0} | both}


def fast(params=None, forcing=(0.35, 0.08), **spec):
    spec = {"stimuli": cosines(*forcing), "stop_after": 60_000, "block": 100, "keep": 5000, "seed": 1} | spec
    return optoloop.run("rulkov_1d", PhaseForcing(measure="trace", **params or {}), **spec)


def exponent(result):
    return np.log(np.abs(8.3 * result["x"] / (1 + result["x"] ** 2) ** 2)).mean()


@pytest.mark.parametrize(
    ("forcing", "params", "spec"),
    [
        ((0.35, 0.08), {}, {"block": 1500, "stop_after": 90_000}),
        ((0.35, 0.0731, 1.3), {}, {"block": 137}),
        ((-0.5, 0.1234, -2.0), {}, {}),
        ((0.35, 0.08, 0.7), {"harmonic": 2}, {}),
        ((0.35, 0.08), {"phi": math.pi}, {}),
        ((0.35, 0.08), {}, {"decimate": 3}),
        ((0.35, 0.08), {}, {"faults": {"lost_blocks": 0.1, "lost_updates": 0.2, "latency": 300}}),
    ],
)
def test_the_search_tames_the_trace(forcing, params, spec):
    result = fast(params, forcing, **spec)
    assert result.readings["locked"] and 0 < result.readings["k"] < 0.7
    assert exponent(result) < 0


def test_under_noise_it_backs_further_from_the_edge():
    spec = {"stimuli": cosines(0.35, 0.08), "params": {"noise": 0.01}, "seed": 1, "block": 100}
    result = optoloop.run("rulkov_1d", PhaseForcing(measure="trace"), stop_after=60_000, keep=5000, **spec)
    assert result.readings["outcome"] == "silent" and result["x"].max() < 0
    assert result.readings["k"] <= 0.35


def test_a_neuron_that_is_already_regular_is_left_alone():
    readings = fast(forcing=(0.2, 0.08), stop_after=5000).readings
    assert (readings["k"], readings["locked"]) == (0, True)


def test_it_searches_again_when_the_neuron_changes():
    result = fast({"phi": math.pi}, updates=[Update({"gamma": -2.8}, 20_000)])
    samples, locked = result.reading("locked")
    assert np.abs(np.diff(locked)).sum() >= 3 and locked[samples < 20_000][-1] == locked[-1] == 1
    assert exponent(result) < 0 and result.readings["k"] > 0.2


def test_a_kick_does_not_cost_it_the_setting():
    result = fast({"phi": math.pi}, perturbations=[Update({"x": 2.0}, 20_000)])
    samples, k = result.reading("k")
    assert set(k[samples > 10_000]) == {0.2} and result.readings["locked"]


def test_it_says_so_when_nothing_works():
    readings = fast({"max_k": 0.1, "phi": math.pi}, forcing=(0.35, 0.0731), stop_after=10_000).readings
    assert (readings["outcome"], readings["locked"]) == ("irregular", False)


def test_the_control_follows_the_references_phase_and_sign():
    values = fast({"k": 0.5, "phi": 1.0, "harmonic": 2}, (-0.3, 0.08, 0.25), stop_after=500).status.params
    assert [values[f"control.{field}"] for field in ("amplitude", "frequency", "phase")] == pytest.approx(
        [0.15, 0.16, 1.5]
    )


def test_it_keeps_within_the_limits():
    result = fast(forcing=(0.35, 0.0731), limits={"control.amplitude": {"max": 0.04}}, stop_after=20_000)
    assert not result.events and 0 < result.changes("control.amplitude")[1].max() <= 0.04


def test_light_never_goes_negative_and_comes_back_after_an_outage():
    stimuli = cosines(1.0, 0.08, target="blue")
    stimuli["forcing"]["offset"] = 1.0
    spec = {"optics": {"opsins": ["chr2"]}, "faults": {"disconnect": {"at": 1000, "duration": 500}}}
    result = fast({"k": 0.5, "phi": math.pi}, stimuli=stimuli, stop_after=3000, **spec)
    assert result.changes("control.offset")[1].tolist() == [0, 0.5, 0, 0.5]
    assert result.true("light.blue").min() >= 0


@pytest.mark.parametrize(
    ("forcing", "params", "spec"),
    [
        ((0.1, 8e-5, 2.0), {"harmonic": 2}, {"stop_after": 8_000_000, "block": 30_000}),
        ((0.05, 6e-4), {}, {"stop_after": 2_000_000, "block": 5000}),
        ((0.1, 8e-5), {}, {"stop_after": 450_000, "block": 777, "decimate": 20}),
        pytest.param(
            (0.1, 8e-5),
            {},
            {"stop_after": 22_500_000, "block": 20_000, "params": {"noise": 0.002}},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            (0.135, 2.7e-5), {}, {"stop_after": 20_000_000, "block": 50_000}, marks=pytest.mark.slow
        ),
        pytest.param(
            (0.1, 8e-5),
            {},
            {"stop_after": 12_000_000, "block": 500, "faults": {"lost_blocks": 0.05}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_search_regularises_bursts(forcing, params, spec):
    keep = spec["stop_after"] // 6
    result = optoloop.run(
        "rulkov", PhaseForcing(**params), stimuli=cosines(*forcing), seed=1, keep=keep, **spec
    )
    assert result.readings["outcome"] == "regular" and result.readings["k"] > 0
    detector = BurstDetector(smoothing=0.01 * spec.get("decimate", 1))
    assert irregularity(np.diff(detector.push(result["x"]))) < 0.06


@pytest.mark.parametrize("params", [{"k": 1.0, "phi": math.pi}, {"k": 1.0, "phases": 1}])
def test_silence_is_failure_for_bursts(params):
    result = optoloop.run(
        "rulkov", PhaseForcing(**params), stimuli=cosines(0.1, 8e-5), stop_after=300_000, block=5000
    )
    assert (result.readings["outcome"], result.readings["locked"]) == ("silent", False)


def test_the_burst_search_does_not_depend_on_how_samples_are_cut():
    check_controller(PhaseForcing(), "rulkov", stimuli=cosines(0.1, 8e-5), stop_after=600_000, block=5000)


@pytest.mark.parametrize(
    ("params", "spec", "words"),
    [
        ({}, {"stimuli": {}}, "two cosine stimuli"),
        ({"stimulus": "contrl"}, {}, "Did you mean 'control'"),
        ({"stimulus": "forcing"}, {}, "Name two"),
        ({}, {"stimuli": cosines(0.0, 0.08)}, "does not force"),
        ({}, {"stimuli": cosines(0.3, 0.08) | {"control": {"kind": "constant"}}}, "Make it a cosine"),
        ({"k": 0.5, "phi": 0}, {"limits": {"control.amplitude": {"max": 0.01}}}, "limits"),
    ],
)
def test_bad_settings_are_refused(params, spec, words):
    with pytest.raises(InvalidInput, match=words):
        fast(params, **spec)
