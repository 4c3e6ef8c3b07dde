import numpy as np
import pytest

import optoloop
from optoloop import InvalidInput, RunFailed, Update


def culture(seconds=2.0, blue=0.0, yellow=0.0, seed=1, params=None, **spec):
    lights = {"blue": blue, "yellow": yellow}
    return optoloop.run(
        "opto_culture",
        params={"drift": 0} | (params or {}),
        stimuli={
            name: {"kind": "constant", "target": name, "level": level} for name, level in lights.items()
        },
        seed=seed,
        stop_after=round(2000 * seconds),
        **spec,
    )


def rate(**spec):
    return culture(**spec)["rate"][1000:].mean()


def test_blue_excites_and_yellow_silences():
    assert rate(yellow=10) < 0.3 < 2 < rate() < 5 < 10 < rate(blue=2)


def test_the_synapses_matter():
    assert rate(params={"excitation": 0}) < 0.7 * rate() < 0.7**2 * rate(params={"inhibition": 0})


def test_blue_reaches_the_pump_too_and_a_fibre_dims_it():
    assert rate(blue=10, params={"rho_chr2": 0}) < 0.3 * rate()
    assert rate(blue=2, optics={"lights": {"blue": {"fibre": {"depth_mm": 1}}}}) < 0.5 * rate(blue=2)


def test_uneven_expression_spreads_the_units_rates():
    def spread(unevenness):
        params = {"unevenness": unevenness, "synapses": 0, "bias_spread": 0}
        return culture(blue=2, params=params).data[1:].sum(axis=1).std()

    assert spread(0.5) > 3 * spread(0)


def test_excitability_drifts():
    def wander(drift):
        params = {"drift": drift, "drift_time": 1000, "synapses": 0, "cells": 120}
        return culture(20, params=params)["rate"].reshape(20, -1).mean(axis=1).std()

    assert wander(12) > 2 * wander(0)


def test_the_status_says_how_to_get_hz_a_unit():
    result = culture(0.5, params={"cells": 90}, decimate=4)
    status = result.status
    units = status.params["electrodes"] * status.params["units_per_electrode"]
    assert (status.layout.kind, status.layout.first, status.layout.shape) == ("raster", 1, [60])
    assert result["rate"].any()
    np.testing.assert_allclose(result["rate"], result.data[1:].sum(axis=0) / units / (status.interval / 1000))


def test_the_seed_matters_and_the_blocks_do_not():
    spec = {"seconds": 0.3, "blue": 1, "yellow": 1, "params": {"drift": 12}, "decimate": 2}
    assert np.array_equal(culture(block=1, **spec).truth, culture(block=250, **spec).truth)
    assert not np.array_equal(culture(**spec).truth, culture(seed=2, **spec).truth)


def test_a_kick_fires_the_cells():
    assert culture(0.1, perturbations=[Update({"V": 40}, 100)]).data[1:, 100].sum() > 110


def test_divergence_is_not_passed_off_as_silence():
    with pytest.raises(RunFailed, match="diverged"):
        culture(0.1, params={"I": -1e300})


def test_refuses_more_units_than_cells():
    with pytest.raises(InvalidInput, match="would hear 64 units"):
        culture(params={"cells": 50, "electrodes": 64})
