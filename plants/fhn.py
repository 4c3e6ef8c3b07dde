from optoloop import Membrane, Parameters, Plant, param
from optoloop.kernels import Array, Rng, drive, inline, kernel, normal


@inline
def _slopes(u: float, v: float, a: float, b: float, eps: float, current: float) -> tuple[float, float]:
    return u * (u + a) * (1.0 - u) - v + current, eps * (u - b * v)


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    a, b, eps, I, dt, noise = values
    u, v = state
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            bias = I + (noise * normal(rng) if noise else 0.0)
            du1, dv1 = _slopes(u, v, a, b, eps, bias + drive(inputs, step, 0, u))
            u2, v2 = u + 0.5 * dt * du1, v + 0.5 * dt * dv1
            du2, dv2 = _slopes(u2, v2, a, b, eps, bias + drive(inputs, step, 1, u2))
            u3, v3 = u + 0.5 * dt * du2, v + 0.5 * dt * dv2
            du3, dv3 = _slopes(u3, v3, a, b, eps, bias + drive(inputs, step, 1, u3))
            u4, v4 = u + dt * du3, v + dt * dv3
            du4, dv4 = _slopes(u4, v4, a, b, eps, bias + drive(inputs, step, 2, u4))
            u += dt / 6.0 * (du1 + 2.0 * du2 + 2.0 * du3 + du4)
            v += dt / 6.0 * (dv1 + 2.0 * dv2 + 2.0 * dv3 + dv4)
        out[0, sample], out[1, sample] = u, v
    state[0], state[1] = u, v


class Fhn(Plant):
    """A repetitively spiking FitzHugh-Nagumo neuron, integrated by RK4."""

    citation = "Sakaguchi and Yamasaki 2023, Eq. 4 and 18 (doi 10.1103/PhysRevE.108.014207)"

    class Params(Parameters):
        a: float = param(0.02, "Instability of the resting state")
        b: float = param(1.0, "Decay of recovery")
        eps: float = param(0.002, "Rate of recovery", gt=0)
        I: float = param(0.0, "Bias current")
        dt: float = param(0.5, "Time step", gt=0)
        noise: float = param(0.0, "Standard deviation of the Gaussian term beside I, drawn each step", ge=0)

    initial = {"u": 0.1, "v": 0.1}
    stages = (0.0, 0.5, 1.0)
    main_parameter = "I"
    membrane = Membrane(ms_per_time=0.1, mv_per_unit=80.0, mv_at_zero=-60.0, drive_per_na=0.01)
    kernel = _advance
