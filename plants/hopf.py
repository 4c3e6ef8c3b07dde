from optoloop import Parameters, Plant, param
from optoloop.kernels import Array, Rng, inline, kernel, normal


@inline
def _slope(z: complex, growth: complex, inputs: Array, step: int, stage: int) -> complex:
    forcing = complex(inputs[step, 0, stage], inputs[step, 1, stage])
    return (growth - (z.real * z.real + z.imag * z.imag)) * z + forcing


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    mu, omega0, dt, noise = values
    growth, z = complex(mu, omega0), complex(state[0], state[1])
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            jitter = noise * normal(rng) if noise else 0.0
            dz1 = _slope(z, growth, inputs, step, 0) + jitter
            dz2 = _slope(z + 0.5 * dt * dz1, growth, inputs, step, 1) + jitter
            dz3 = _slope(z + 0.5 * dt * dz2, growth, inputs, step, 1) + jitter
            dz4 = _slope(z + dt * dz3, growth, inputs, step, 2) + jitter
            z += dt / 6.0 * (dz1 + 2.0 * dz2 + 2.0 * dz3 + dz4)
        out[0, sample], out[1, sample] = z.real, z.imag
    state[0], state[1] = z.real, z.imag


class Hopf(Plant):
    """The normal form of a Hopf bifurcation, as in a hair cell: dz/dt = (mu + i omega0) z - |z|² z + forcing.

    z is x + iy, and the forcing is `drive` + i `drive_y`. For F exp(i omega t), feed each a cosine of
    amplitude F, the second with phase -pi/2.
    """

    citation = "Eguíluz et al. 2000, as reviewed by Magnasco 2022 (doi 10.3390/e24050591)"

    class Params(Parameters):
        mu: float = param(0.0, "Distance from the bifurcation; above 0 it oscillates by itself")
        omega0: float = param(1.0, "Natural angular frequency")
        dt: float = param(0.05, "Time step", gt=0)
        noise: float = param(0.0, "Standard deviation of the Gaussian term on dx/dt, drawn each step", ge=0)

    initial = {"x": 0.1, "y": 0.0}
    inputs = ("drive", "drive_y")
    stages = (0.0, 0.5, 1.0)
    main_parameter = "mu"
    rate_hz = 2000.0
    kernel = _advance
