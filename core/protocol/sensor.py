"""The sensor that a spec can hold."""

from optoloop.params import Parameters, param


class SensorSpec(Parameters):
    """What stands between the plant and its controllers."""

    channels: list[str] | None = param(None, "The channels it gives; by default all")
    noise: float = param(0.0, "Standard deviation of added Gaussian noise", ge=0)
