import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import optoloop
from optoloop import InvalidInput, Update
from optoloop.vector_math import exp, exp_near_zero

LIT = {
    "optics": {"opsins": ["chr2", "enphr3"]},
    "stimuli": {"flash": {"kind": "pulses", "target": "blue", "amplitude": 5, "period": 7, "width": 2}},
}


def run(stop_after=2001, seed=1, **spec):
    return optoloop.run("hodgkin_huxley", stop_after=stop_after, seed=seed, **spec)


def reference(I, steps, dt=0.01):
    """The equations as printed, with the C library's exp."""

    def slopes(state):
        V, m, h, n = state
        am = (V - 25) / 10 / -math.expm1(-(V - 25) / 10)
        an = 0.01 * (V - 10) / -math.expm1(-(V - 10) / 10)
        bm, ah = 4 * math.exp(-V / 18), 0.07 * math.exp(-V / 20)
        bh, bn = 1 / (1 + math.exp(-(V - 30) / 10)), 0.125 * math.exp(-V / 80)
        dV = 120 * m**3 * h * (115 - V) + 36 * n**4 * (-12 - V) + 0.3 * (10.6 - V) + I
        return np.array([dV, am - (am + bm) * m, ah - (ah + bh) * h, an - (an + bn) * n])

    trace = [np.zeros(4)]
    for _ in range(steps):
        k1 = slopes(x := trace[-1])
        k2 = slopes(x + dt / 2 * k1)
        k3 = slopes(x + dt / 2 * k2)
        trace.append(x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slopes(x + dt * k3)))
    return np.array(trace).T


@pytest.mark.parametrize("I", [10.0, 20.0])
def test_within_a_nanovolt_of_libm_over_100_ms(I):
    expected = reference(I, 10_000)
    assert expected[0, 5000:].max() > 50, "it should keep spiking"
    for cells in (1, 100):
        result = run(10_001, params={"I": I, "cells": cells})
        np.testing.assert_allclose(result.data[:4], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("V", [10.0, 25.0])
@pytest.mark.parametrize("gap", [1e-9, 3.9e-4, 4.1e-4])
def test_smooth_through_the_removable_singularities(V, gap):
    on, beside = (run(2, initial={"V": start}).data[1:, 1] for start in (V, V + gap))
    np.testing.assert_allclose(on, beside, rtol=0.2 * gap + 1e-9)


def test_a_cell_among_many_is_bit_identical_to_one_alone():
    kicks = [Update({"V": 5.0}, 700)]
    alone = run(perturbations=kicks, **LIT)
    many = run(params={"cells": 70, "watch": [0, 69]}, perturbations=kicks, **LIT)
    assert np.array_equal(many["V0"], alone["V"])
    assert np.array_equal(many["V69"], alone["V"])
    assert many["spikes"].sum() == 70 * np.sum((alone["V"][:-1] < 50) & (alone["V"][1:] >= 50)) > 0


@pytest.mark.parametrize("params", [{}, {"cells": 70, "spread": 5, "watch": [3, 4]}])
def test_blocks_change_nothing(params):
    first, second = (run(500, params=params | {"noise": 20}, decimate=3, block=n, **LIT) for n in (7, 500))
    assert np.array_equal(first.truth, second.truth)
    assert not np.array_equal(first["V"], run(500, params=params, decimate=3, **LIT)["V"])


def test_spread_gives_each_cell_its_own_rate():
    result = run(params={"cells": 2, "spread": 10, "watch": [0, 1]})
    assert np.abs(result["V0"] - result["V1"]).max() > 10
    np.testing.assert_allclose(result["V"], (result["V0"] + result["V1"]) / 2)


def test_stays_stable_under_a_saturated_pump():
    light = {"kind": "constant", "target": "yellow", "level": 1000}
    result = run(8000, params={"I": 0, "dt": 0.025}, optics={"opsins": ["enphr3"]}, stimuli={"light": light})
    assert -110 < result["V"][-1] < -90


@pytest.mark.parametrize(
    "params", [{"watch": [0]}, {"cells": 3, "watch": [3]}, {"cells": 3, "watch": [1, 1]}]
)
def test_refuses_to_watch_what_is_not_there(params):
    with pytest.raises(InvalidInput, match="watch"):
        run(params=params)


def test_the_exponentials_are_as_exact_as_they_say():
    def error(function, reach):
        points = np.linspace(-reach, reach, 20_001)
        return np.abs(numba.vectorize(lambda x: function(x))(points) / np.exp(points) - 1).max()

    assert error(exp, 708) < 5e-16
    assert error(exp_near_zero, 0.16) < 5e-16
    assert error(exp_near_zero, 0.45) < 1e-11
    assert math.isnan(exp(math.nan))
    assert 0 < exp(-math.inf) < 1e-300 < 1e300 < exp(math.inf)


@pytest.mark.slow
def test_the_vector_width_changes_nothing(tmp_path):
    script = (
        "import hashlib, optoloop\n"
        f"spec = dict(params=dict(cells=70, spread=5), seed=1, stop_after=3000, **{LIT})\n"
        "cells = optoloop.run('hodgkin_huxley', **spec)\n"
        "print(hashlib.sha256(cells.truth.tobytes()).hexdigest())"
    )
    scalar = {"NUMBA_LOOP_VECTORIZE": "0", "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    digests = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | extra, cwd=tmp_path)
        for extra in ({}, scalar)
    ]
    assert digests[0] == digests[1] != b""
