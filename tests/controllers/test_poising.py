"""The controllers that hold a plant at a critical point, and the one that watches it there."""

import math

import numpy as np
import pytest

from optoloop import Block, InvalidInput, RunFailed, run
from optoloop.block import rows_of
from optoloop.controllers.critical_modes import CriticalModes
from optoloop.controllers.drift_tuner import DriftTuner
from optoloop.signals.modes import critical_modes

RINGING = {"matrix": [[-0.05, -8.0], [8.0, -0.05]], "noise": 1.0}


def controller(kind, **params):
    return {"type": kind, "params": params}


def tune_avalanches(size, **spec):
    tuner = controller("avalanche_tuner", size=size)
    return run(
        "levina", tuner, params={"alpha": 0.5}, stop_after=2_500_000, block=2000, keep=0, seed=2, **spec
    )


def test_avalanche_tuner_settles_on_the_critical_branch():
    result = tune_avalanches(12)
    assert result.status.params["alpha"] == pytest.approx(0.5626, abs=0.005)
    assert result.readings["locked"]


def test_avalanche_tuner_never_locks_between_the_branches():
    result = tune_avalanches(5.5)
    assert np.ptp(result.changes("alpha")[1][-30:]) > 0.013
    assert not result.reading("locked")[1].any()


def test_avalanche_tuner_stays_within_a_limit():
    result = tune_avalanches(12, limits={"alpha": {"max": 0.52}})
    assert result.status.params["alpha"] == 0.52
    assert not result.readings["locked"] and not result.events


@pytest.mark.parametrize(("force", "mu"), [(0, 0.01), (0.005, -0.04)])
def test_amplitude_tuner(force, mu):
    cosine = {"kind": "cosine", "amplitude": force, "frequency": 1 / (2 * math.pi)}
    stimuli = {"x": cosine, "y": cosine | {"target": "drive_y", "phase": -math.pi / 2}}
    result = run("hopf", "amplitude_tuner", stimuli=stimuli, stop_after=80_000, keep=0)
    assert result.status.params["mu"] == pytest.approx(mu, abs=1e-4)
    assert result.readings["locked"]


def test_amplitude_tuner_on_one_channel_of_another_oscillator():
    tuner = controller("amplitude_tuner", channels=["y"], amplitude=0.3, gain=1e-3, window=250)
    result = run("hopf", tuner, params={"omega0": 2}, stop_after=30_000, keep=500)
    assert result["y"].max() == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize(("w", "x", "block"), [(0.8, 1, 1), (1.1, -0.01, 100), (0.98, 5, 25)])
def test_drift_tuner_halves_the_mistuning(w, x, block):
    result = run(
        "line_attractor", "drift_tuner", params={"w": w}, initial={"x": x}, block=block, stop_after=1601
    )
    assert result.changes("w")[1] - 1 == pytest.approx((w - 1) * 0.5 ** np.arange(17), rel=1e-6)
    assert result.readings["locked"]


def test_drift_tuner_learns_nothing_from_zero():
    result = run("line_attractor", "drift_tuner", initial={"x": 0}, stop_after=500)
    assert not result.commands and not result.readings["locked"]


def test_a_jump_across_a_gap_is_not_taken_for_drift():
    tuner, rows = DriftTuner(), rows_of(["x"])
    tuner.start(run("line_attractor", stop_after=1).status)
    assert tuner.step(Block(0, 0, np.ones((1, 60)), rows, 0.01)) is None
    assert tuner.step(Block(5, 300, np.full((1, 100), 9.0), rows, 0.01, missed=240)) == [{"w": 0.98}]


def test_anti_hebbian_follows_the_rule_that_the_plastic_plant_has_built_in():
    learner = controller("anti_hebbian", alpha=1e-3, window=1)
    loop = run("linear_network", learner, params={"cells": 4, "dt": 0.02}, block=1, stop_after=3000, seed=2)
    first, last = np.array(loop.initial_params["matrix"]), np.array(loop.status.params["matrix"])
    params = {"cells": 4, "dt": 0.02, "alpha": 1e-3, "show_matrix": True}
    plastic = run("anti_hebbian", params=params, initial={"x": loop.data[:, 0], "M": first}, stop_after=3000)
    assert np.abs(last - first).max() > 0.03
    assert last.ravel() == pytest.approx(plastic.data[5:, -1], abs=2e-4)


def test_anti_hebbian_with_a_lead_settles_on_the_imaginary_axis():
    learner = controller("anti_hebbian", alpha=2e-3, lead=1)
    result = run("linear_network", learner, params={"cells": 4}, stop_after=80_000, keep=10_000, seed=2)
    reach = [np.abs(np.linalg.eigvals(each.values["matrix"]).real).max() for each in result.commands[::10]]
    assert reach[0] > 0.5 and np.mean(reach[-100:]) < 0.02
    assert (result.data**2).mean() == pytest.approx(1, abs=0.02)
    assert result.readings["locked"] and "warning" not in result.readings


def test_anti_hebbian_warns_of_long_blocks_and_fails_clearly():
    with pytest.raises(RunFailed, match=r"diverged|overflowed") as failure:
        run(
            "linear_network", "anti_hebbian", params={"matrix": [[2.0]]}, block=500, stop_after=20_000, seed=1
        )
    assert "block lasts 50" in failure.value.result.readings["warning"]


def test_live_modes_are_the_offline_ones_and_write_nothing():
    result = run("linear_network", "critical_modes", params=RINGING, block=50, stop_after=2000, seed=1)
    offline = critical_modes(result.data, 250, interval=0.1)
    assert result.reading("modulus")[1][-8:] == pytest.approx(abs(offline.eigenvalues[:, 0]))
    assert result.readings["frequency"] == pytest.approx(8 / (2 * math.pi), rel=0.02)
    assert result.readings["warning"] is None and not result.commands


def test_live_modes_warn_of_a_short_window():
    result = run("linear_network", CriticalModes(window=10), params=RINGING, stop_after=100, seed=1)
    assert "look unstable" in result.readings["warning"]


@pytest.mark.parametrize(
    ("model", "chosen", "words"),
    [
        ("anti_hebbian", controller("critical_modes", window=30), "too few .* 20 channels"),
        ("lattice_checkerboard", "critical_modes", "Choose fewer"),
        ("hopf", controller("critical_modes", window=10**9), "over the limit"),
        ("hopf", controller("critical_modes", channels=["z"]), "Unknown channel"),
        ("hopf", controller("amplitude_tuner", channels=[]), "at least one"),
        ("hopf", controller("amplitude_tuner", channels=["x", "x"]), "only once"),
        ("hopf", "anti_hebbian", "mu is a single number"),
        ("linear_network", controller("anti_hebbian", channels=["x0"]), "matrix is 20 by 20"),
        ("linear_network", "drift_tuner", "parameter: matrix"),
    ],
)
def test_a_misfit_is_refused_before_any_work(model, chosen, words):
    with pytest.raises(InvalidInput, match=words):
        run(model, chosen, stop_after=10, on_block=pytest.fail)
