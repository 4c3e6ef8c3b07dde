from optoloop import Membrane, Parameters, Plant, param
from optoloop.kernels import Array, Rng, drive, kernel, normal


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    alpha, sigma, eta, noise = values
    x, y = state
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            current = drive(inputs, step, 0, x) + (noise * normal(rng) if noise else 0.0)
            x, y = alpha / (1.0 + x * x) + y + current, y - eta * (x - sigma)
        out[0, sample], out[1, sample] = x, y
    state[0], state[1] = x, y


class Rulkov(Plant):
    """The chaotic Rulkov map: at rest on its own, and bursting under slow forcing."""

    citation = "Used, Wagemakers and Sanjuán 2012, Eq. 1-2"

    class Params(Parameters):
        alpha: float = param(4.15, "Nonlinearity; it bursts between 4 and 4.5")
        sigma: float = param(-1.65, "The level of x at which y stands still")
        eta: float = param(1e-4, "Rate of the slow variable", ge=0)
        noise: float = param(0.0, "Standard deviation of the Gaussian term on x", ge=0)

    initial = {"x": -1.0, "y": -2.9}
    rate_hz = 50_000.0
    main_parameter = "sigma"
    membrane = Membrane(ms_per_time=0.5, mv_per_unit=25.0, mv_at_zero=-25.0, drive_per_na=0.1)
    kernel = _advance
