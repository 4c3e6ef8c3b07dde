"""The sensor that a spec can hold. Times and frequencies are in model time, as for stimuli."""

from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, model_validator

from optoloop.errors import quote
from optoloop.params import Parameters, param


def _numbers(given: Any) -> Any:
    for value in given.values() if isinstance(given, dict) else [given]:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e100:
            raise ValueError(f"Give a finite number, or a table of them by name, not {quote(value)}.")
    return given


def _sizes(given: Any) -> Any:
    if min(given.values() if isinstance(_numbers(given), dict) else [given], default=0) < 0:
        raise ValueError("It cannot be negative. Give 0 or more.")
    return given


#: One number for all, or one for each that is named.
_Each: TypeAlias = Annotated[float | dict[str, float], BeforeValidator(_numbers)]
_EachSize: TypeAlias = Annotated[float | dict[str, float], BeforeValidator(_sizes)]


class Artefact(Parameters):
    """What light adds to the reading, as when it strikes an electrode."""

    gain: _Each = param(..., "Added for each mW/mm² at the source: one number, or one for each light")
    decay: float | None = param(
        None, "It fades with this time constant, and so marks the light's edges; by default it lasts", gt=0
    )
    channels: list[str] | None = param(None, "The channels that it reaches; by default all")


class Calcium(Parameters):
    """A slow indicator of spikes. Its channels read in ΔF/F."""

    decay: float = param(..., "Time constant of the fall after a spike", gt=0)
    rise: float = param(0.0, "Time constant of the rise", ge=0)
    gain: float = param(1.0, "The peak after one spike, before saturation", gt=0, le=1e100)
    saturation: float | None = param(None, "The reading that it tends to; by default it is linear", gt=0)
    threshold: float | None = param(
        None, "A spike is an upward crossing of this; by default the channel holds spike counts or a rate"
    )
    channels: list[str] | None = param(None, "The channels that it replaces; by default all")

    @model_validator(mode="after")
    def _rises_first(self) -> Self:
        if self.rise >= self.decay:
            raise ValueError(f"rise ({self.rise}) must be shorter than decay ({self.decay}).")
        return self


class SensorSpec(Parameters):
    """What stands between the plant and its controllers. Its parts act in this order.

    `noise`, `resolution`, `min` and `max` take one number, or a table of them by channel.
    """

    channels: list[str] | None = param(None, "The channels it gives, or light.NAME; by default the plant's")
    calcium: Calcium | None = None
    artefact: Artefact | None = None
    noise: _EachSize = param(0.0, "Standard deviation of added Gaussian noise")
    highpass: float | None = param(
        None, "Corner of a high-pass filter, in cycles per unit of model time", gt=0
    )
    lowpass: float | None = param(None, "Corner of a low-pass filter, in cycles per unit of model time", gt=0)
    order: int = param(2, "The order of each Butterworth filter", ge=1, le=8)
    resolution: _EachSize = param(0.0, "Readings are rounded to multiples of this; 0 for no rounding")
    min: _Each | None = param(None, "Lower readings are clipped to this")
    max: _Each | None = param(None, "Higher readings are clipped to this")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels is not None and not 0 < len(self.channels) == len(set(self.channels)):
            raise ValueError("channels must name at least one channel, and each only once.")
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError(f"highpass ({self.highpass}) must be below lowpass ({self.lowpass}). Swap them.")
        return self
