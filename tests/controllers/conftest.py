from typing import NamedTuple

import numpy as np
import pytest

from optoloop import registry


class Run(NamedTuple):
    trace: np.ndarray
    updates: list[dict]
    readings: dict


@pytest.fixture
def closed_loop(client):
    """Runs a controller in lockstep over a real socket.

    Gives the last `keep` samples of the first channel, the controller's updates, and its last readings.
    """

    def run(spec, controller, params, keep=0):
        tail = [np.empty(0)]

        class Watched(registry.controllers[controller]):
            def step(self, block):
                if (skip := spec["stop_after"] - keep - block.start) < len(block):
                    tail.append(block.data[0, max(0, skip) :])
                return super().step(block)

        with client.start(spec, clock={"mode": "lockstep"}) as plant:
            stream = plant.control(Watched(**params), channels=plant.status().channels[:1])
            readings = plant.status().controllers[0].readings
        return Run(np.concatenate(tail), [each.set for each in stream.applied], readings)

    return run
