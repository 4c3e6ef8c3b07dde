from optoloop import Parameters, Plant, param
from optoloop.kernels import Array, Rng, kernel, normal


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    w, tau, dt, noise = values
    x, h = state[0], dt / tau
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            jitter = noise * normal(rng) if noise else 0.0
            dx1 = (w - 1.0) * x + jitter + inputs[step, 0, 0]
            dx2 = (w - 1.0) * (x + 0.5 * h * dx1) + jitter + inputs[step, 0, 1]
            dx3 = (w - 1.0) * (x + 0.5 * h * dx2) + jitter + inputs[step, 0, 1]
            dx4 = (w - 1.0) * (x + h * dx3) + jitter + inputs[step, 0, 2]
            x += h / 6.0 * (dx1 + 2.0 * dx2 + 2.0 * dx3 + dx4)
        out[0, sample] = x
    state[0] = x


class LineAttractor(Plant):
    """A neural integrator, like the one that holds the eyes still: tau dx/dt = (w - 1) x + drive.

    It remembers the integral of its input only at w = 1. Below that it leaks, and above it runs away.
    """

    citation = "Seung 1996, as reviewed by Magnasco 2022 (doi 10.3390/e24050591)"

    class Params(Parameters):
        w: float = param(0.98, "Strength of the recurrent feedback")
        tau: float = param(0.1, "Time constant", gt=0)
        dt: float = param(0.01, "Time step", gt=0)
        noise: float = param(
            0.0, "Standard deviation of the Gaussian term on the drive, drawn each step", ge=0
        )

    initial = {"x": 1.0}
    stages = (0.0, 0.5, 1.0)
    main_parameter = "w"
    rate_hz = 100.0
    kernel = _advance
