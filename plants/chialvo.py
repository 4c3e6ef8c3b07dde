import math

from optoloop import Membrane, Parameters, Plant, param
from optoloop.kernels import Array, Rng, drive, kernel, normal


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    a, b, c, k, noise = values
    x, y = state
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            bias = k + drive(inputs, step, 0, x) + (noise * normal(rng) if noise else 0.0)
            x, y = x * x * math.exp(y - x) + bias, a * y - b * x + c
        out[0, sample], out[1, sample] = x, y
    state[0], state[1] = x, y


class Chialvo(Plant):
    """The Chialvo map: an excitable neuron at b=0.6, and a chaotic burster at b=0.18."""

    citation = "Moraes et al. 2023, Eq. 1 (doi 10.1103/PhysRevE.107.034204)"

    class Params(Parameters):
        a: float = param(0.89, "Time constant of recovery", lt=1)
        b: float = param(0.6, "How much recovery depends on activation", lt=1)
        c: float = param(0.28, "Offset of recovery")
        k: float = param(0.024, "Bias")
        noise: float = param(1e-6, "Standard deviation of the Gaussian term on x", ge=0)

    initial = {"x": 1.0, "y": 1.0}
    main_parameter = "k"
    membrane = Membrane(ms_per_time=1.0, mv_per_unit=40.0, mv_at_zero=-70.0, drive_per_na=0.01)
    kernel = _advance
