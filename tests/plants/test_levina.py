import math

import numpy as np
import pytest

from optoloop import InvalidInput, LimitExceeded, Update, run
from optoloop.kernels import new_rng, uniform
from optoloop.signals.avalanches import avalanche_statistics


def by_the_book(h, samples, seed, alphas, nu=2.0, u0=0.2, I0=3.0):
    """Every synapse relaxes at every step, where the plant waits until one is used."""
    rng, cells = new_rng(seed, "plant"), h.size
    for _ in range(cells):
        uniform(rng)
    u, J = np.full(cells, u0), np.full(cells, alphas[0] / u0)
    left, sizes = math.exp(-1 / (nu * cells)), [0]
    for sample in range(1, samples):
        u, J = u0 + (u - u0) * left, alphas[sample] / u0 + (J - alphas[sample] / u0) * left
        h[int(uniform(rng) * cells)] += I0 / cells
        sizes.append(0)
        while (firing := h >= 1).any():
            sizes[-1] += firing.sum()
            h += (u * J)[firing].sum() / cells - firing
            J, u = np.where(firing, J * (1 - u), J), np.where(firing, u + u0 * (1 - u), u)
    return sizes


def test_it_matches_a_plain_implementation_across_an_update():
    h = np.random.default_rng(0).random(20)
    result = run(
        "levina",
        params={"cells": 20, "alpha": 0.5, "nu": 2, "u0": 0.2, "I0": 3},
        initial={"h": h},
        updates=[Update({"alpha": 1.5}, 1501)],
        stop_after=3000,
        seed=4,
    )
    assert list(result["size"]) == by_the_book(h, 3000, 4, [0.5] * 1501 + [1.5] * 1499)
    assert result["size"].max() > 15
    assert (result["duration"] <= result["size"]).all()


def test_the_defaults_are_critical():
    result = run("levina", stop_after=2_400_000, keep=2_000_000, block=10_000, seed=2)
    fit = avalanche_statistics(result["size"], largest=150)
    assert fit.mean == pytest.approx(11.81, rel=0.03)
    assert fit.exponent == pytest.approx(1.475, abs=0.02)


def test_static_synapses_give_the_exact_mean_size():
    params = {"cells": 100, "alpha": 0.8, "synapses": "static", "I0": 2}
    result = run("levina", params=params, stop_after=1_000_000, block=10_000, seed=2)
    assert np.allclose(result["w"], 0.8)
    assert avalanche_statistics(result["size"]).mean == pytest.approx(100 / (100 - 99 * 0.8), rel=0.03)


def test_depressing_synapses_keep_u():
    result = run("levina", params={"synapses": "depressing"}, stop_after=20_000, seed=2)
    assert np.allclose(result["u"], 0.1) and result["J"][-1] < 5.5


def test_the_drive_adds_to_the_input():
    driven = run("levina", stimuli={"more": {"kind": "constant", "level": 1.5}}, stop_after=5000, seed=1)
    assert np.array_equal(driven.data, run("levina", params={"I0": 9}, stop_after=5000, seed=1).data)


def test_a_kick_fires_the_whole_network():
    result = run("levina", perturbations=[Update({"h": 1}, 10)], stop_after=20, seed=1)
    assert result["size"][10] >= 300


@pytest.mark.parametrize("params", [{"synapses": "static", "alpha": 1.2}, {"alpha": 1e300}, {"I0": 1e30}])
def test_an_endless_avalanche_fails_clearly_at_its_own_sample(params):
    short, long = (
        run("levina", params=params, stop_after=9000, block=n, seed=1, check=False) for n in (7, 9000)
    )
    assert "avalanche did not end" in short.status.reason
    assert short.status.reason == long.status.reason
    assert np.array_equal(short.data, long.data)


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ({"u": 1.5}, "from 0 to 1"),
        ({"J": -1}, "0 or more"),
        ({"h": [0.1, 0.2]}, "300 of them, not 2"),
        ({"h": "high"}, "finite number"),
        ({"h": True}, "finite number"),
        ({"h": 10**400}, "finite number"),
        ({"h": [[1], [2, 3]]}, "differ in length"),
        ({"v": 0}, "Unknown state variable"),
    ],
)
def test_a_bad_start(initial, words):
    with pytest.raises(InvalidInput, match=words):
        run("levina", initial=initial, stop_after=2)


def test_too_many_cells():
    with pytest.raises(LimitExceeded, match="GiB"):
        run("levina", params={"cells": 10**9}, stop_after=2)
