import numpy as np
import pytest

import optoloop
from optoloop import Update
from optoloop.controllers.critical_tuner import CriticalTuner
from optoloop.studies.papers.moraes._cases import CASES
from optoloop.studies.papers.moraes.tuner import BUDGETS, SETTINGS, tuned

slow = pytest.mark.slow
ONSET = 0.03024715


@pytest.mark.parametrize("name", CASES)
def test_it_arrives_within_budget_from_both_sides(name):
    starts = CASES[name].starts
    assert max(tuned(name, start, seed=1).arrival for start in (starts[0], starts[-1])) <= BUDGETS[name]


@slow
@pytest.mark.parametrize("defaults", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_nine_runs_in_ten_arrive_within_budget(name, defaults):
    arrivals = [
        tuned(name, start, seed, defaults).arrival for seed, start in enumerate(CASES[name].starts * 3, 100)
    ]
    assert np.mean(np.array(arrivals) <= BUDGETS[name]) >= 0.9


def run(model="chialvo", controller=None, samples=100_000, **spec):
    spec = {"seed": 1, "block": 500, "stop_after": samples, "keep": samples // 4} | spec
    return optoloop.run(model, CriticalTuner(**controller or {}), **spec)


def assert_held(result, parameter, bifurcation, side=1, drift=0.0):
    distance = side * (bifurcation - result.parameter(parameter) - drift * result.time) / abs(bifurcation)
    assert 0 < distance.min() < distance.max() < 0.005
    assert np.ptp(result.data[0]) < 0.1


# The bifurcations are where the Jacobian of each model's equations says.
@pytest.mark.parametrize(
    ("model", "params", "parameter", "bifurcation", "samples"),
    [
        ("chialvo", {"a": 0.87, "b": 0.5, "k": 0.042}, "k", 0.05180135, 80_000),
        ("chialvo", {"b": 0.3, "c": 0.27, "k": 0.029}, "k", 0.02649294, 80_000),
        ("rulkov_1d", {"gamma": -3.2, "noise": 1e-4}, "gamma", -2.76478317, 80_000),
        ("rulkov_1d", {"gamma": -2.6, "noise": 3e-3}, "gamma", -2.76478317, 80_000),
        ("fhn_euler", {"I": 0.11, "b": 0.17}, "b", 0.15146473, 150_000),
        ("fhn", {"I": 0.0, "noise": 1e-6}, "I", -0.00895808, 400_000),
    ],
)
def test_its_defaults_work_on_other_neurons(model, params, parameter, bifurcation, samples):
    assert_held(run(model, {"parameter": parameter}, samples, params=params), parameter, bifurcation)


@pytest.mark.parametrize("start", [0.7, 0.5])
def test_a_neuron_that_rests_above_its_bifurcation(start):
    result = run(controller={"parameter": "b", "quiet_side": "above"}, params={"k": ONSET, "b": start})
    assert_held(result, "b", 0.6, side=-1)
    assert result.readings["bifurcation"] == pytest.approx(0.6, rel=0.002)


@pytest.mark.parametrize("start", [pytest.param(-0.5, marks=slow), 0.1])
def test_it_holds_a_given_margin_short_of_a_smooth_onset(start):
    result = run("hopf", {"margin": 1e-3, "max_step": 0.05}, 200_000, params={"mu": start, "noise": 1e-4})
    assert -result.parameter("mu").mean() * result.status.interval == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize("drift", [5e-9, -5e-9])
def test_it_follows_a_drifting_bifurcation(drift):
    result = run(
        controller=SETTINGS["excitable"], samples=200_000, params={"k": 0.028}, faults={"drift": {"k": drift}}
    )
    assert_held(result, "k", ONSET, drift=drift)


@pytest.mark.parametrize(
    "spec",
    [
        {"block": 137},
        {"block": 5000},
        {"decimate": 4},
        {"block": 100, "faults": {"lost_blocks": 0.1, "lost_updates": 0.1, "latency": 700, "jitter": 200}},
        {"perturbations": [Update({"x": 0.5}, 50_000)]},
    ],
    ids=["odd blocks", "long blocks", "decimated", "faults", "kicked"],
)
def test_it_copes_with_the_rig(spec):
    assert_held(run(samples=140_000, params={"k": 0.028}, **spec), "k", ONSET)


def test_it_finds_the_bifurcation_again_after_a_jump():
    result = run(samples=160_000, params={"k": 0.028, "b": 0.65}, updates=[Update({"b": 0.6}, 60_000)])
    assert_held(result, "k", ONSET)


@pytest.mark.parametrize(
    ("controller", "spec", "state"),
    [
        ({}, {"params": {"noise": 0.0}}, "no signal"),
        ({"quiet_side": "above"}, {"params": {"k": 0.029}}, "receding"),
        ({}, {"limits": {"k": {"max": 0.026}}}, "at limit"),
    ],
)
def test_it_says_why_it_is_not_locked(controller, spec, state):
    readings = run(controller=controller, samples=20_000, **spec).readings
    assert (readings["state"], readings["locked"]) == (state, False)


def test_a_window_too_short_to_estimate_from_is_refused():
    with pytest.raises(optoloop.InvalidInput, match="window"):
        CriticalTuner(window=50)


def test_it_raises_light_from_zero():
    light = {"optics": {"opsins": ["chr2"]}, "stimuli": {"light": {"kind": "constant", "target": "blue"}}}
    result = run(controller={"parameter": "light.level"}, samples=160_000, params={"k": 0.026}, **light)
    assert np.ptp(result["x"]) < 0.1
    updates = [Update(command.values, command.at) for command in result.commands]
    level = result.readings["value"]
    updates += [
        Update({"light.level": level * (1 + step / 1000)}, 160_000 + 200 * step) for step in range(21)
    ]
    spec = {"params": {"k": 0.026}, "seed": 1, "stop_after": 200_000, "keep": 5000}
    assert np.ptp(optoloop.run("chialvo", updates=updates, **spec, **light)["x"]) > 1
