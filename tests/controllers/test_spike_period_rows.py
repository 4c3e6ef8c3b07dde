"""The reference values of `spike_period`, over real sockets."""

import numpy as np
import pytest

from optoloop.signals.spikes import SpikeDetector
from optoloop.studies.papers.sakaguchi._runs import spikes_to_settle

slow = pytest.mark.slow


def steer(closed_loop, period, spikes, start=-0.0087, gain=5e-5, decimate=1):
    """The intervals between spikes, the last bias and the last readings. Updates land within 50 units."""
    samples = round(spikes * period / (0.5 * decimate))
    spec = {"model": "fhn", "params": {"I": start}, "decimate": decimate, "block": 100 // decimate}
    run = closed_loop(
        spec | {"stop_after": samples}, "spike_period", {"period": period, "gain": gain}, samples
    )
    return np.diff(SpikeDetector(0.5).push(run.trace)) * 0.5 * decimate, run.updates[-1]["I"], run.readings


def test_it_settles_at_the_reference_bias(closed_loop):
    intervals, bias, readings = steer(closed_loop, 600, 150)
    assert bias == pytest.approx(-0.00871661, abs=1e-8)
    assert intervals[-1] == pytest.approx(600, abs=0.05)
    assert (readings["locked"], readings["deadlocked"]) == (True, False)


@slow
def test_from_zero_it_takes_1708_spikes(closed_loop):
    intervals, bias, _ = steer(closed_loop, 600, 2000, start=0.0, decimate=2)
    assert spikes_to_settle(intervals, 600) == pytest.approx(1708, abs=20)
    assert bias == pytest.approx(-0.00871661, abs=1e-8)


@slow
@pytest.mark.parametrize(("edge", "gain"), [(608.7, 5e-5), (615.95, 1e-5)])
def test_the_period_doubles_at_its_edge(closed_loop, edge, gain):
    below, above = (steer(closed_loop, edge + side, 1200, gain=gain)[0] for side in (-0.1, 0.1))
    assert np.abs(np.diff(below[-20:])).max() < 0.1 < 1 < np.abs(np.diff(above[-20:])).min()


@slow
def test_it_is_chaotic_just_short_of_the_deadlock(closed_loop):
    intervals = steer(closed_loop, 609.93, 2000)[0][500:]
    assert (intervals.min(), intervals.max()) == pytest.approx((598.8, 623.4), abs=0.2)
    assert min(np.abs(intervals[lag:] - intervals[:-lag]).mean() for lag in range(1, 17)) > 0.5


@pytest.mark.parametrize(("period", "spikes"), [(650, 60), pytest.param(610.06, 2000, marks=slow)])
def test_it_deadlocks_and_says_so(closed_loop, period, spikes):
    intervals, _, readings = steer(closed_loop, period, spikes)
    assert intervals.size < spikes - 10
    assert readings["deadlocked"]
