import numpy as np
import pytest
from scipy import stats

from optoloop.kernels import kernel, new_rng, normal, uniform


@kernel
def draw_normals(rng, count):
    return np.array([normal(rng) for _ in range(count)])


def test_the_uniform_stream_is_numpys_sfc64():
    rng = new_rng(5, "plant")
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": rng.copy()}}
    assert [uniform(rng) for _ in range(50)] == list(np.random.Generator(reference).random(50))


def test_normals_are_normal_out_to_the_tails():
    draws = draw_normals(new_rng(1, "plant"), 2_000_000)
    assert stats.kstest(draws, "norm").pvalue > 0.01
    for threshold in (3.0, 3.7, 4.0):
        expected = 2 * stats.norm.sf(threshold) * draws.size
        assert (abs(draws) > threshold).sum() == pytest.approx(expected, abs=4 * expected**0.5)
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4 / draws.size**0.5


def test_streams_differ_by_seed_and_by_name():
    firsts = {uniform(new_rng(seed, name)) for seed in (1, 2) for name in ("plant", "sensor")}
    assert len(firsts) == 4
