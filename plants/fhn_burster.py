from optoloop import Membrane, Parameters, Plant, param
from optoloop.kernels import Array, Rng, drive, inline, kernel, normal

State = tuple[float, float, float, float]

_THRESHOLD = 0.5
_REFINEMENTS = 4


@inline
def _slopes(state: State, values: Array, bias: float, inputs: Array, step: int, at: float) -> State:
    """`at` runs from 0 to 1 over the step. The drive there lies on the parabola through its stages."""
    u, v, I_e, I_i = state
    a, eps, _, _, _, eps_e, eps_i, _, _ = values
    first, middle, last = drive(inputs, step, 0, u), drive(inputs, step, 1, u), drive(inputs, step, 2, u)
    current = middle + (2.0 * at - 1.0) * (at * (last - middle) + (at - 1.0) * (first - middle))
    return u * (u + a) * (1.0 - u) - v + I_e - I_i + bias + current, eps * (u - v), -eps_e * I_e, -eps_i * I_i


@inline
def _moved(x: State, by: float, slope: State) -> State:
    return x[0] + by * slope[0], x[1] + by * slope[1], x[2] + by * slope[2], x[3] + by * slope[3]


@kernel
def _rk4(x: State, values: Array, bias: float, inputs: Array, step: int, begin: float, end: float) -> State:
    h, middle = (end - begin) * values[7], 0.5 * (begin + end)
    k1 = _slopes(x, values, bias, inputs, step, begin)
    k2 = _slopes(_moved(x, 0.5 * h, k1), values, bias, inputs, step, middle)
    k3 = _slopes(_moved(x, 0.5 * h, k2), values, bias, inputs, step, middle)
    k4 = _slopes(_moved(x, h, k3), values, bias, inputs, step, end)
    return _moved(x, h / 6.0, _moved(_moved(_moved(k1, 2.0, k2), 2.0, k3), 1.0, k4))


@kernel
def _through_spike(x: State, overshoot: float, values: Array, bias: float, inputs: Array, step: int) -> State:
    """Redo a step in two parts, with the jumps between them at the crossing, which false position finds."""
    _, _, _, A, B, eps_e, eps_i, _, _ = values
    low, high, below, above = 0.0, 1.0, x[0] - _THRESHOLD, overshoot
    at, (u, v, I_e, I_i) = 0.0, x
    for _attempt in range(_REFINEMENTS):
        at = low + (high - low) * below / (below - above)
        u, v, I_e, I_i = _rk4(x, values, bias, inputs, step, 0.0, at)
        if u < _THRESHOLD:
            low, below = at, u - _THRESHOLD
        else:
            high, above = at, u - _THRESHOLD
    u, v, I_e, I_i = _rk4((u, v, I_e + A * eps_e, I_i + B * eps_i), values, bias, inputs, step, at, 1.0)
    return max(u, _THRESHOLD), v, I_e, I_i  # Rounding must not let the next step cross again.


@kernel
def _advance(state: Array, values: Array, inputs: Array, rng: Rng, out: Array, decimate: int) -> None:
    _, _, I, _, _, _, _, _, noise = values
    x = state[0], state[1], state[2], state[3]
    for sample in range(out.shape[1]):
        for step in range(sample * decimate, (sample + 1) * decimate):
            bias = I + (noise * normal(rng) if noise else 0.0)
            new = _rk4(x, values, bias, inputs, step, 0.0, 1.0)
            if x[0] < _THRESHOLD <= new[0]:
                new = _through_spike(x, new[0] - _THRESHOLD, values, bias, inputs, step)
            x = new
        out[0, sample], out[1, sample], out[2, sample], out[3, sample] = x
    state[0], state[1], state[2], state[3] = x


class FhnBurster(Plant):
    """A FitzHugh-Nagumo neuron that bursts: each spike adds to a brief excitation and a long inhibition.

    The currents jump where u rises through 0.5, which is located within the RK4 step.
    """

    citation = "Sakaguchi and Yamasaki 2023, Eq. 22 and 23 (doi 10.1103/PhysRevE.108.014207)"

    class Params(Parameters):
        a: float = param(0.02, "Instability of the resting state")
        eps: float = param(0.002, "Rate of recovery", gt=0)
        I: float = param(-0.008, "Bias current")
        A: float = param(1.5, "Strength of excitation: a spike adds A eps_e to I_e", ge=0)
        B: float = param(3.0, "Strength of inhibition: a spike adds B eps_i to I_i", ge=0)
        eps_e: float = param(1e-3, "Decay rate of excitation", gt=0)
        eps_i: float = param(1e-4, "Decay rate of inhibition", gt=0)
        dt: float = param(0.5, "Time step", gt=0)
        noise: float = param(0.0, "Standard deviation of the Gaussian term beside I, drawn each step", ge=0)

    initial = {"u": 0.1, "v": 0.1, "I_e": 0.0, "I_i": 0.0}
    stages = (0.0, 0.5, 1.0)
    main_parameter = "I"
    rate_hz = 50_000.0
    membrane = Membrane(ms_per_time=0.1, mv_per_unit=80.0, mv_at_zero=-60.0, drive_per_na=0.01)
    kernel = _advance
