import warnings

import numpy as np
import pytest

import optoloop
from optoloop import InvalidInput, Update

env_checker = pytest.importorskip("gymnasium.utils.env_checker")
from optoloop.clients.gym import RigEnv  # noqa: E402

SPEC = {"model": "chialvo", "block": 10, "stop_after": 35}


def make(**spec):
    return RigEnv(SPEC | spec, {"k": (0.02, 0.04)}, lambda block: -block["x"].mean())


def test_it_passes_gymnasiums_own_checker_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env_checker.check_env(make(stop_after=1000), skip_render_check=True)


def test_an_episode_is_the_run_that_the_library_gives():
    env = make(faults={"latency": 3})
    env.reset(seed=9)
    steps = [env.step([1.0]) for _ in range(3)]
    expected = optoloop.run(SPEC, seed=9, updates=[Update({"k": 0.04}, 13)])
    assert np.array_equal(steps[-1][0], expected.data[:, -10:])
    assert steps[0][1] == -expected["x"][10:20].mean()
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    with pytest.raises(InvalidInput, match="reset"):
        env.step([0.0])


def test_divergence_terminates_the_episode():
    env = RigEnv({"model": "fhn", "block": 10}, {"I": (0, 1000)}, lambda block: 0)
    env.reset(seed=1)
    *_, terminated, _, info = env.step([1.0])
    assert terminated
    assert "diverged" in info["failure"]
