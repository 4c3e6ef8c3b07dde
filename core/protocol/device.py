"""What a device declares when it becomes an `external` plant."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from optoloop.errors import quote
from optoloop.params import Parameters, param

MAX_CHANNELS, MAX_PARAMETERS = 65_536, 1024


class DeviceParameter(Parameters):
    """Something that a controller may set on the device."""

    initial: float = param(0.0, "Its value before any update")
    min: float | None = param(None, "Lower values are raised to this")
    max: float | None = param(None, "Higher values are cut to this")
    safe: float | None = param(
        None, "Its value once its writer is lost; by default 0 for light, else it holds"
    )
    light: bool = param(False, "It is an irradiance, so never negative")
    max_dose: float | None = param(
        None, "The most light in any dose window", unit="mJ/mm²", ge=1e-12, le=1e12
    )
    dose_window_s: float = param(10.0, "The window of `max_dose`", unit="s", gt=0, le=86_400)
    unit: str = Field("", max_length=50)
    description: str = Field("", max_length=500)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.light and any(
            value is not None and value < 0 for value in (self.initial, self.safe, self.max)
        ):
            raise ValueError("Light cannot be negative. Give 0 or more for initial, safe and max.")
        if self.max_dose is not None and not self.light:
            raise ValueError('max_dose applies to light. Add "light": true.')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max}). Swap them.")
        return self

    @property
    def safe_value(self) -> float | None:
        return 0.0 if self.safe is None and self.light else self.safe


class DeviceStimulus(Parameters):
    """A stimulus that the device generates itself. Its fields are parameters, named `stimulus.field`."""

    kind: Literal["constant", "cosine", "pulses", "waveform"]
    target: str = Field("drive", max_length=200)
    wavelength_nm: float | None = param(None, "Its colour, if it is light", unit="nm", gt=0)


class Declaration(Parameters):
    """A device's channels and parameters. Its model time is seconds, unless it gives an `interval`."""

    channels: list[str] = Field(min_length=1, max_length=MAX_CHANNELS)
    units: list[str] | None = param(None, "One for each channel", fixed=True)
    rate_hz: float = param(..., "Samples a second", unit="Hz", ge=1e-3, le=1e9, fixed=True)
    interval: float | None = param(None, "Model time between samples, in `time_unit`", gt=0, fixed=True)
    time_unit: str = Field("", max_length=50)
    parameters: dict[str, DeviceParameter] = Field({}, max_length=MAX_PARAMETERS)
    stimuli: dict[str, DeviceStimulus] = Field({}, max_length=MAX_PARAMETERS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in (*self.channels, *self.parameters):
            if not 0 < len(name) <= 200:
                raise ValueError(f"{quote(name)} cannot be a name. Use 1 to 200 characters.")
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("Two channels have the same name. Give each its own.")
        if self.units is not None and len(self.units) != len(self.channels):
            raise ValueError(
                f"There are {len(self.channels)} channels but {len(self.units)} units. Give one each."
            )
        return self

    def safe_values(self) -> dict[str, float]:
        return {name: safe for name, each in self.parameters.items() if (safe := each.safe_value) is not None}


class Declare(Declaration):
    """A device's first message. `spec` holds further fields of a plant's spec, such as `record`."""

    type: str = "declare"
    spec: dict[str, Any] = {}
