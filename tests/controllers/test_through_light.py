"""Each example that works through light really controls, judged by the plant's own trace."""

import numpy as np
import pytest

import optoloop
from optoloop.signals.bursts import BurstDetector, irregularity
from optoloop.signals.spikes import SpikeDetector
from optoloop.studies.experiment import load_experiment
from support import ROOT


def example(name, controlled=True, **options):
    experiment = load_experiment(ROOT / "examples" / f"{name}.toml")
    result = optoloop.run(experiment.plant, experiment.build_controllers() if controlled else (), **options)
    for command in result.commands:
        targets = {result.status.stimuli[name.partition(".")[0]].target for name in command.values}
        assert targets <= set(result.status.lights)
    return result


def test_optoclamp():
    assert example("optoclamp", stop_after=25_000, keep=15_000)["rate"].mean() == pytest.approx(7, abs=0.5)


def test_pid_holds_the_potential_while_the_opsin_desensitises():
    result = example("pid_light", stop_after=10_000)
    assert np.sqrt(np.mean((result.true("V")[5000:] - 4) ** 2)) < 0.2
    assert result.true("light.blue")[-1000:].mean() > 1.5 * result.true("light.blue")[500:1500].mean()


def test_on_off_caps_the_rate():
    assert example("on_off_light", controlled=False, stop_after=4000)["rate"].mean() > 8
    assert example("on_off_light", stop_after=10_000, keep=8000)["rate"].mean() == pytest.approx(4, abs=0.5)


def test_ac_gradient_ends_just_below_the_light_at_which_the_neuron_spikes():
    result = example("ac_gradient_light", keep=50_000)
    assert result["x"].std() < 1e-4
    level = result.status.params["light.level"]
    brighter = [
        optoloop.Update({"light.level": level * 1.25 * step / 20}, step * 1000) for step in range(1, 21)
    ]
    pushed = example("ac_gradient_light", controlled=False, updates=brighter, stop_after=60_000, keep=20_000)
    assert np.ptp(pushed["x"]) > 1


def test_spike_period():
    spikes = SpikeDetector(0.5).push(example("spike_period_light", keep=50_000)["u"])
    assert len(spikes) >= 90
    np.testing.assert_allclose(np.diff(spikes), 550, rtol=1e-3)


def test_phase_forcing():
    def irregular(controlled, stop_after):
        trace = example("phase_forcing_light", controlled, stop_after=stop_after, keep=1_500_000)["x"]
        onsets = BurstDetector().push(trace)
        assert len(onsets) > 50
        return irregularity(np.diff(onsets))

    assert irregular(True, 6_000_000) < 0.06 < 0.25 < irregular(False, 1_600_000)
