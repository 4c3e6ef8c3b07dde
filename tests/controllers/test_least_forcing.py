"""hf_suppression and desynchronizer."""

import math

import pytest

import optoloop
from optoloop import Block, InvalidInput, Update
from optoloop.controller import updates_in
from optoloop.controllers.desynchronizer import Desynchronizer
from optoloop.controllers.hf_suppression import HfSuppression
from optoloop.studies.papers.sakaguchi._runs import FORCED_NEURON, late_peak, sine

SQUID_FORCING = {"hf": {"kind": "cosine", "frequency": 5.0}}


def run(controller, omega, samples, model="fhn", params=FORCED_NEURON, **spec):
    spec = {"seed": 1, "block": 500, "keep": 30_000} | spec
    return optoloop.run(
        model, controller, params=params, stimuli=sine(0.0, omega), stop_after=samples, **spec
    )


def test_with_an_amplitude_it_is_open_loop():
    result = run(HfSuppression(amplitude=0.04), 0.5, 80_000)
    assert result.changes("forcing.amplitude")[1].tolist() == [0, 0.04]
    assert result["u"].max() == pytest.approx(0.1031, abs=0.001)
    assert result.readings["locked"]
    too_weak = run(HfSuppression(amplitude=0.03), 0.5, 80_000).readings
    assert not too_weak["locked"]
    assert too_weak["spikes"] > 40


@pytest.mark.parametrize(
    ("omega", "faults"), [(0.5, {}), (0.3, {}), (0.5, {"lost_blocks": 0.1, "latency": 3000})]
)
def test_it_finds_the_least_amplitude_that_keeps_fhn_quiet(omega, faults):
    result = run(HfSuppression(), omega, 500_000, faults=faults)
    assert result.readings["locked"]
    assert result["u"].max() < 0.5
    assert late_peak(0.98 * result.readings["amplitude"], omega, 2e4) > 0.5


def test_it_keeps_hodgkin_huxley_quiet_with_less_than_it_took_to_stop_it():
    result = optoloop.run(
        "hodgkin_huxley", HfSuppression(), stimuli=SQUID_FORCING, stop_after=800_000, keep=200_000
    )
    found = result.readings
    assert found["locked"]
    assert result["V"].max() < 30
    assert found["amplitude"] < 378.2 < found["stopping_amplitude"]
    less = [Update(command.values, command.at) for command in result.commands]
    less.append(Update({"hf.amplitude": 0.97 * found["amplitude"]}, 800_000))
    after = optoloop.run(
        "hodgkin_huxley", stimuli=SQUID_FORCING, updates=less, stop_after=1_200_000, keep=10_000
    )
    assert after["V"].max() > 80


def test_a_ripple_above_the_threshold_is_no_spike():
    stimuli = {"hf": {"kind": "cosine", "frequency": 1.5, "amplitude": 550.0}}
    result = optoloop.run(
        "hodgkin_huxley", HfSuppression(amplitude=550.0), stimuli=stimuli, stop_after=40_000, keep=5000
    )
    assert result["V"].max() > 50
    assert result.readings["locked"]


def test_a_relapse_raises_the_amplitude():
    result = run(HfSuppression(), 0.5, 900_000, updates=[Update({"a": 0.02}, 300_000)])
    amplitude = result.changes("forcing.amplitude")
    assert result.readings["amplitude"] > 1.3 * amplitude[1][amplitude[0] < 300_000][-1]
    assert result.readings["locked"]
    assert result["u"].max() < 0.5


def test_a_quiet_neuron_is_left_alone():
    readings = run(HfSuppression(), 0.5, 20_000, params={"I": -0.02}).readings
    assert (readings["amplitude"], readings["locked"]) == (0, True)


@pytest.mark.parametrize(("omega", "limits"), [(0.1, {}), (0.5, {"forcing.amplitude": {"max": 0.03}})])
def test_where_no_amplitude_works_it_says_so_and_stops_forcing(omega, limits):
    result = run(HfSuppression(window=4000), omega, 600_000, limits=limits)
    assert result.readings["unreachable"]
    assert not result.readings["locked"]
    assert result.status.params["forcing.amplitude"] == 0


@pytest.mark.parametrize("seed", [1, 2])
def test_desynchronizer_scatters_cells_that_go_on_spiking(seed):
    result = run(
        Desynchronizer(), 0.1, 200_000, "fhn_network", {"cells": 200, "dt": 1.0, "watch": [7]}, seed=seed
    )
    assert result.readings["locked"]
    assert 0 < result.readings["amplitude"] < 0.0074
    assert result["mean"].std() < 0.1 < 0.3 < result["u7"].std()


@pytest.mark.parametrize(("amplitude", "scattered"), [(0.0074, True), (0.006, False)])
def test_desynchronizer_in_open_loop_reports_the_rms(amplitude, scattered):
    result = run(
        Desynchronizer(amplitude=amplitude), 0.1, 60_000, "fhn_network", {"cells": 200, "dt": 1.0}, keep=9000
    )
    assert result.readings["locked"] == scattered
    assert result.readings["rms"] == pytest.approx(result["mean"].std(), abs=0.02)


def test_desynchronizer_gives_up_on_strong_coupling():
    result = run(Desynchronizer(), 0.1, 900_000, "fhn_network", {"cells": 20, "dt": 1.0, "K": 0.05})
    assert result.readings["unreachable"]
    assert result.status.params["forcing.amplitude"] == 0


@pytest.mark.parametrize("controller", [HfSuppression(), Desynchronizer()], ids=type)
def test_decisions_do_not_depend_on_the_cut_or_on_an_earlier_run(controller):
    recorded = run(HfSuppression(), 0.5, 100_000, keep=None)
    status = run([], 0.5, 1).status

    def decisions(size):
        controller.start(status)
        blocks = (
            Block(0, at, recorded.data[:, at : at + size], {"u": 0}, 0.5) for at in range(0, 100_000, size)
        )
        return [update for block in blocks for update in updates_in(controller.step(block))], dict(
            controller.readings
        )

    assert len(decisions(10**6)[0]) > 4
    assert decisions(10**6) == decisions(13) == decisions(4999)


@pytest.mark.parametrize(
    ("params", "spec", "message"),
    [
        ({}, {"stimuli": {}}, "no cosine stimulus"),
        ({"stimulus": "forcng"}, {}, "Did you mean 'forcing'"),
        ({}, {"stimuli": sine(0.0, 0.0)}, "above 0"),
        ({}, {"stimuli": sine(0.0, math.pi), "decimate": 2}, "lower decimate"),
        ({"amplitude": 0.1}, {"limits": {"forcing.amplitude": {"max": 0.05}}}, "nearest allowed is 0.05"),
        ({"min_amplitude": 0.2, "max_amplitude": 0.1}, {}, "no amplitude to try"),
    ],
)
def test_a_rig_that_does_not_fit_is_refused(params, spec, message):
    with pytest.raises(InvalidInput, match=message):
        optoloop.run("fhn", HfSuppression(**params), stop_after=10, **({"stimuli": sine(0.0, 0.5)} | spec))
