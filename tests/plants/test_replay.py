import numpy as np
import psutil
import pytest

import optoloop
from optoloop import InvalidInput, Update
from optoloop.rig import Rig
from sample_files import write_abf2

SWEEPS = np.random.default_rng(5).normal(size=(3, 2, 25_000)).astype("f4")
PLAYED = np.hstack(SWEEPS)


@pytest.fixture
def cell(tmp_path):
    return write_abf2(tmp_path / "cell.abf", SWEEPS, ["Vm", "Im"], ["mV", "pA"], 20_000, [1, 1], floats=True)


def replay(path, controllers=(), options=None, **spec):
    return optoloop.run("replay", controllers, params={"source": str(path), **(options or {})}, **spec)


@pytest.mark.parametrize("block", [None, 37, 100_000])
def test_sweeps_play_back_to_back_and_then_it_finishes(cell, block):
    result = replay(cell, block=block)
    status = result.status
    assert np.array_equal(result.data, PLAYED)
    assert (status.state, status.channels, status.units) == ("finished", ["Vm", "Im"], ["mV", "pA"])
    assert (status.time_unit, status.interval, status.clock["rate_hz"]) == ("s", 5e-5, 20_000)


@pytest.mark.parametrize("decimate", [2, 7, 40_000, 100_000])
def test_decimate_keeps_every_nth_sample(cell, decimate):
    result = replay(cell, decimate=decimate)
    assert np.array_equal(result.data, PLAYED[:, ::decimate])
    assert result.spec.clock.rate_hz == 20_000 / decimate


def test_options_choose_are_fixed_and_warn(cell):
    options = {"channels": ["Im"], "sweeps": [1], "rate_hz": 100}
    result = replay(cell, options=options)
    assert np.array_equal(result.data, SWEEPS[1, 1:]) and "as asked" in result.status.warnings[0]
    with pytest.raises(InvalidInput, match="fixed"):
        replay(cell, options=options, updates=[Update({"rate_hz": 5.0}, 10)])


def test_updates_and_stimuli_are_logged_and_change_nothing(cell):
    stimuli = {"push": {"kind": "constant", "level": 9.0}}
    result = replay(cell, stimuli=stimuli, updates=[Update({"control": 2.0}, 10)])
    assert result.status.main_parameter == "control" and result.parameter("control")[9:11].tolist() == [0, 2]
    assert np.array_equal(result.data, PLAYED)


def test_the_source_is_found_only_through_locate_and_is_let_go(cell):
    rig = Rig({"model": "replay", "params": {"source": "upload-1"}}, locate={"upload-1": cell}.__getitem__)
    assert np.array_equal(rig.advance(5).block.data, PLAYED[:, :5])
    rig.plant.close()
    assert str(cell) not in [each.path for each in psutil.Process().open_files()]


def test_a_value_that_is_not_finite_ends_the_run_with_the_remedy(tmp_path):
    np.save(tmp_path / "a.npy", np.append(np.zeros(50_000), np.nan))
    result = replay(tmp_path / "a.npy", options={"rate_hz": 1000}, check=False)
    assert result.status.state == "failed" and "sample 50000" in result.status.reason
    assert "`empty`" in result.status.reason


@pytest.mark.parametrize(
    ("model", "controller", "parameter"),
    [("fhn", {"type": "spike_period", "params": {"period": 500}}, "I"), ("chialvo", "ac_gradient", "k")],
)
def test_a_recorded_run_plays_to_another_controller(tmp_path, model, controller, parameter):
    path = tmp_path / "first.optoloop"
    first = optoloop.run(model, params={"noise": 1e-4}, stop_after=90_000, decimate=2, seed=1, record_to=path)
    again = replay(path, controller)
    assert np.array_equal(again.data, first.data) and np.array_equal(again.time, first.time)
    assert (again.status.time_unit, again.spec.clock) == (first.status.time_unit, first.spec.clock)
    _, values = again.changes(parameter)
    assert values[0] == first.initial_params[parameter] and len(set(values)) > 1


def test_a_recorded_runs_stimuli_can_be_set(tmp_path):
    path = tmp_path / "first.optoloop"
    stimuli = {"forcing": {"kind": "cosine", "amplitude": 0.35, "frequency": 0.08}}
    first = optoloop.run("rulkov_1d", stimuli=stimuli, stop_after=500, record_to=path)
    for spec in ({}, {"stimuli": stimuli}):
        again = replay(path, updates=[Update({"forcing.amplitude": 0.0}, 100)], **spec)
        assert np.array_equal(again.data, first.data)
        assert again.changes("forcing.amplitude")[1].tolist() == [0.35, 0]
