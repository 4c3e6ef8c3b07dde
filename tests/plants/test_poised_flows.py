import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from optoloop import InvalidInput, LimitExceeded, Update, run

MATRIX = np.array([[-0.1, 1.0, 0.2], [-0.7, 0.05, 0.0], [0.3, -0.4, -0.5]])
X = np.array([1.0, -0.5, 0.25])
WAVE = {"kind": "cosine", "amplitude": 0.3, "frequency": 0.2}


def wave(t):
    return 0.3 * math.cos(2 * math.pi * 0.2 * t)


def solved(slope, start, result):
    return solve_ivp(slope, result.time[[0, -1]], start, t_eval=result.time, rtol=1e-10, atol=1e-12).y


def test_anti_hebbian_follows_its_equations():
    def slope(t, state):
        x, matrix = state[:3], state[3:].reshape(3, 3)
        return [*(matrix @ x + wave(t)), *(0.05 * (np.eye(3) - np.outer(x, x))).ravel()]

    result = run(
        "anti_hebbian",
        params={"cells": 3, "alpha": 0.05, "dt": 0.01, "show_matrix": True},
        initial={"x": X, "M": MATRIX},
        stimuli={"wave": WAVE},
        decimate=10,
        stop_after=100,
    )
    assert np.delete(result.data, 3, axis=0) == pytest.approx(
        solved(slope, [*X, *MATRIX.ravel()], result), abs=1e-4
    )
    assert result["trace"] == pytest.approx(result["M0_0"] + result["M1_1"] + result["M2_2"])


def test_a_new_matrix_acts_from_its_sample_and_shows_in_the_status():
    result = run(
        "linear_network",
        params={"matrix": MATRIX},
        initial={"x": X},
        updates=[Update({"matrix": MATRIX.T}, 11)],
        stop_after=31,
    )
    assert result.data[:, -1] == pytest.approx(expm(2 * MATRIX.T) @ expm(MATRIX) @ X, abs=1e-5)
    assert result.status.params["matrix"] == MATRIX.T.tolist()
    assert result.status.params["cells"] == 3


def test_the_default_matrix_is_shown_and_marginally_stable():
    result = run("linear_network", stop_after=11, seed=3)
    matrix = np.array(result.status.params["matrix"])
    assert -1e-7 < np.linalg.eigvals(matrix).real.max() <= 0
    assert result.data[:, -1] == pytest.approx(expm(matrix) @ result.data[:, 0], abs=1e-4)


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [3, 4]], [[1, 2, 3], [4, 5], [6, 7, 8]], [[1, 2]] * 3, [1, 2, 3], []]
)
def test_a_matrix_of_the_wrong_shape_is_refused_at_the_start_and_in_an_update(matrix):
    with pytest.raises(InvalidInput, match="matrix"):
        run("linear_network", params={"cells": 3, "matrix": matrix}, stop_after=5)
    with pytest.raises(InvalidInput, match="matrix"):
        run("linear_network", params={"cells": 3}, updates=[Update({"matrix": matrix}, 2)], stop_after=5)


@pytest.mark.parametrize("model", ["anti_hebbian", "linear_network"])
def test_a_huge_network_is_refused(model):
    with pytest.raises(LimitExceeded, match="GiB"):
        run(model, params={"cells": 100_000}, stop_after=2)


@pytest.mark.parametrize(("force", "mu", "omega"), [(1e-3, 0, 1), (0.1, 0, 1), (0.02, -0.05, 1.1)])
def test_the_forced_hopf_amplitude(force, mu, omega):
    cosine = {"kind": "cosine", "amplitude": force, "frequency": omega / (2 * math.pi)}
    stimuli = {"x": cosine, "y": cosine | {"target": "drive_y", "phase": -math.pi / 2}}
    result = run("hopf", params={"mu": mu}, stimuli=stimuli, stop_after=40_000, keep=1, block=5000)
    radius = math.hypot(*result.data[:, 0])
    assert radius * math.hypot(mu - radius**2, omega - 1) == pytest.approx(force, rel=1e-3)


def test_a_tuned_line_attractor_integrates():
    result = run("line_attractor", params={"w": 1}, stimuli={"wave": WAVE}, stop_after=300)
    assert result["x"] == pytest.approx(1 + 3 * np.sin(0.4 * np.pi * result.time) / (0.4 * np.pi))


@pytest.mark.parametrize(("w", "x1"), [(0.5, 0), (1, 0.08664), (2, 1.91501)])
def test_the_switch_forgets_holds_and_decides(w, x1):
    assert run("decision_switch", params={"w": w}, stop_after=501)["x1"][-1] == pytest.approx(x1, abs=1e-5)


def test_the_switch_takes_its_second_input_on_x2():
    def slope(t, x):
        return (-x - 0.8 * np.tanh(x[::-1]) + [0, wave(t)]) / 0.1

    result = run(
        "decision_switch", params={"w": 0.8}, stimuli={"cue": WAVE | {"target": "drive2"}}, stop_after=300
    )
    assert result.data == pytest.approx(solved(slope, [0.1, -0.1], result), abs=1e-5)
