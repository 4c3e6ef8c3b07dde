"""Plants that only show what the rig gave them."""

import optoloop
from optoloop import Parameters, Plant, param


class Probe(Plant):
    """Its channels are its parameter and its input."""

    class Params(Parameters):
        gain: float = param(0.0, "Shown as a channel")

    initial = {"gain": 0.0, "drive": 0.0}
    main_parameter = "gain"

    def advance(self, inputs, out):
        out[0] = self.values[0]
        out[1] = inputs[self.decimate - 1 :: self.decimate, 0, 0]


class StagedProbe(Plant):
    """Integrates its input by Simpson's rule, as RK4 does."""

    class Params(Parameters):
        dt: float = param(0.1, "Time step")

    initial = {"area": 0.0}
    stages = (0.0, 0.5, 1.0)

    def advance(self, inputs, out):
        for step, (start, middle, end) in enumerate(inputs[:, 0]):
            self.state[0] += self.dt * (start + 4 * middle + end) / 6
            out[0, step] = self.state[0]


def probe(controllers=(), **spec):
    return optoloop.run(Probe, controllers, **{"seed": 1} | spec)
