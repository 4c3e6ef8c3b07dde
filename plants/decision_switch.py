import math

from optoloop import Parameters, Plant, param
from optoloop.kernels import Array, Rng, inline, kernel, normal


@inline
def _slopes(x1: float, x2: float, w: float, drives: Array, n1: float, n2: float) -> tuple[float, float]:
    return -x1 - w * math.tanh(x2) + drives[0] + n1, -x2 - w * math.tanh(x1) + drives[1] + n2


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    w, tau, dt, noise = values
    x1, x2 = state
    h = dt / tau
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            n1, n2 = (noise * normal(rng), noise * normal(rng)) if noise else (0.0, 0.0)
            a1, a2 = _slopes(x1, x2, w, inputs[step, :, 0], n1, n2)
            b1, b2 = _slopes(x1 + 0.5 * h * a1, x2 + 0.5 * h * a2, w, inputs[step, :, 1], n1, n2)
            c1, c2 = _slopes(x1 + 0.5 * h * b1, x2 + 0.5 * h * b2, w, inputs[step, :, 1], n1, n2)
            d1, d2 = _slopes(x1 + h * c1, x2 + h * c2, w, inputs[step, :, 2], n1, n2)
            x1 += h / 6.0 * (a1 + 2.0 * b1 + 2.0 * c1 + d1)
            x2 += h / 6.0 * (a2 + 2.0 * b2 + 2.0 * c2 + d2)
        out[0, sample], out[1, sample] = x1, x2
    state[0], state[1] = x1, x2


class DecisionSwitch(Plant):
    """Two populations that inhibit each other: tau dx1/dt = -x1 - w tanh(x2) + drive, and its mirror image.

    Below w = 1 it forgets, at 1 it integrates the difference of its inputs, and above 1 it decides and
    remembers. `drive` feeds x1, and `drive2` feeds x2.
    """

    citation = "After Machens et al. 2005, as reviewed by Magnasco 2022, Fig. 1 (doi 10.3390/e24050591)"

    class Params(Parameters):
        w: float = param(2.0, "Strength of the mutual inhibition")
        tau: float = param(0.1, "Time constant", gt=0)
        dt: float = param(0.01, "Time step", gt=0)
        noise: float = param(
            0.0, "Standard deviation of the Gaussian term on each drive, drawn each step", ge=0
        )

    initial = {"x1": 0.1, "x2": -0.1}
    inputs = ("drive", "drive2")
    stages = (0.0, 0.5, 1.0)
    main_parameter = "w"
    rate_hz = 100.0
    kernel = _advance
