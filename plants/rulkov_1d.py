from optoloop import Membrane, Parameters, Plant, param
from optoloop.kernels import Array, Rng, drive, kernel, normal


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    alpha, gamma, noise = values
    x = state[0]
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            current = drive(inputs, step, 0, x) + (noise * normal(rng) if noise else 0.0)
            x = alpha / (1.0 + x * x) + gamma + current
        out[0, sample] = x
    state[0] = x


class Rulkov1d(Plant):
    """The Rulkov map's fast variable alone: an excitable neuron that spikes chaotically when driven."""

    citation = "Used, Wagemakers and Sanjuán 2012, Eq. 8"

    class Params(Parameters):
        alpha: float = param(4.15, "Nonlinearity")
        gamma: float = param(-2.85, "The frozen slow variable; excitable up to -2.76")
        noise: float = param(0.0, "Standard deviation of the Gaussian term on x", ge=0)

    initial = {"x": -1.0}
    rate_hz = 2_000.0
    main_parameter = "gamma"
    membrane = Membrane(ms_per_time=0.5, mv_per_unit=25.0, mv_at_zero=-25.0, drive_per_na=0.1)
    kernel = _advance
