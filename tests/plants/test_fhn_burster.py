import numpy as np
import pytest

import optoloop
from optoloop.signals.spikes import SpikeDetector

STIMULI = {"forcing": {"kind": "cosine", "amplitude": 0.002, "frequency": 0.02}}


def test_six_spikes_a_burst_at_the_reference_period():
    run = optoloop.run("fhn_burster", stop_after=500_000, block=20_000)
    spikes = SpikeDetector(0.5).push(run["u"]) * run.status.interval
    onsets = np.flatnonzero(np.diff(spikes) > 3000)[-5:] + 1
    assert np.diff(onsets).tolist() == [6] * 4
    assert np.diff(spikes[onsets]) == pytest.approx(16268.18, abs=0.05)


def test_without_its_slow_currents_it_is_fhn():
    burster = optoloop.run("fhn_burster", params={"A": 0, "B": 0, "I": 0}, stimuli=STIMULI, stop_after=4000)
    plain = optoloop.run("fhn", stimuli=STIMULI, stop_after=4000)
    assert plain["u"].max() > 0.9
    assert burster["u"] == pytest.approx(plain["u"], abs=1e-4)


def test_the_block_size_changes_no_bit():
    spec = {"params": {"noise": 1e-3, "I": 0}, "stimuli": STIMULI, "seed": 3, "stop_after": 3000}
    one, other = (optoloop.run("fhn_burster", block=block, **spec) for block in (7, 1000))
    assert one["I_i"].max() > 0
    assert np.array_equal(one.data, other.data)
