"""The light sources and opsins that a spec can hold."""

from optoloop.params import Parameters, param


class Membrane(Parameters):
    """How a model's own units map to a cell's, so that an opsin can act on it."""

    ms_per_time: float = param(..., "Milliseconds in one unit of model time", gt=0)
    mv_per_unit: float = param(..., "Millivolts in one unit of the fast variable", gt=0)
    mv_at_zero: float = param(..., "The membrane potential where the fast variable is 0", unit="mV")
    drive_per_na: float = param(..., "The drive that one nanoampere of photocurrent gives", gt=0)


class Light(Parameters):
    """A light source. Stimuli that target it give its irradiance, in mW/mm²."""

    wavelength_nm: float = param(470.0, "Its colour", unit="nm", ge=350, le=750)


class OpticsSpec(Parameters):
    lights: dict[str, Light] = param({}, "Light sources, by name")
