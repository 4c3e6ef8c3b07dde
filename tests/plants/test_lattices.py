import numpy as np
import pytest
from scipy.linalg import expm

from optoloop import InvalidInput, LimitExceeded, Update, run
from optoloop.signals.entropy import spectral_entropy

SIZES = {"lattice_1d": "cells", "lattice_checkerboard": "side", "lattice_bipartite": "side"}


def dense_coupling(model, n):
    ring = np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)
    signs = (-1.0) ** np.arange(n)
    if model == "lattice_1d":
        return signs[:, None] * ring
    if model == "lattice_checkerboard":
        return np.kron(signs, signs)[:, None] * (np.kron(ring, np.eye(n)) + np.kron(np.eye(n), ring))
    apart = np.abs(np.arange(n)[:, None] - np.arange(n))
    gaussian = np.exp(-0.5 * np.minimum(apart, n - apart) ** 2)
    return np.kron([[0, 1], [-1, 0]], np.kron(gaussian, gaussian))


@pytest.mark.parametrize("n", [2, 6, 8])
@pytest.mark.parametrize("model", SIZES)
def test_a_step_is_the_map_and_then_the_dense_matrix_exponential(model, n):
    result = run(
        model,
        params={SIZES[model]: n, "c": 1.7, "lam": 0.6},
        stimuli={"push": {"kind": "constant", "level": 0.05}},
        updates=[Update({"lam": 1.3, "c": -2.0}, 2)],
        stop_after=3,
        seed=1,
    )
    for step, (c, lam) in enumerate([(1.7, 0.6), (-2.0, 1.3)]):
        x = result.data[:, step]
        expected = expm(lam * dense_coupling(model, n)) @ (c * x * np.exp(-x * x / 2) + 0.05)
        assert result.data[:, step + 1] == pytest.approx(expected, abs=1e-11)


def test_the_ring_is_chaotic_at_high_gain():
    data = run("lattice_1d", params={"c": 4}, stop_after=4048, keep=2048, block=256, seed=5).data
    assert spectral_entropy(data, 256) == pytest.approx(0.963, abs=0.005)
    assert np.sqrt((data**2).mean()) == pytest.approx(1.633, rel=0.02)


def test_an_image_can_be_given_and_is_laid_out_row_by_row():
    image = np.arange(16.0).reshape(4, 4)
    result = run("lattice_bipartite", params={"side": 4}, initial={"E": image, "I": -1}, stop_after=1)
    assert (result["E1_2"][0], result["I3_0"][0]) == (6, -1)
    assert (result.status.layout.kind, result.status.layout.shape) == ("image", [4, 4])


@pytest.mark.parametrize("model", SIZES)
def test_odd_and_huge_lattices_are_refused(model):
    with pytest.raises(InvalidInput, match=r"is odd.*such as 34"):
        run(model, params={SIZES[model]: 33}, stop_after=2)
    with pytest.raises(LimitExceeded, match="GiB"):
        run(model, params={SIZES[model]: 10**8}, stop_after=2)
