"""The faults that a rig can be given, and the limits that it enforces."""

from typing import Self

from pydantic import model_validator

from optoloop.params import Parameters, param

LAST_SAMPLE = 2**53


class Disconnect(Parameters):
    """An outage of every controller's link: no block arrives, no update lands, and light goes safe."""

    at: int | None = param(None, "The sample at which it begins; by default at once", ge=0, le=LAST_SAMPLE)
    duration: int = param(..., "How long it lasts", unit="samples", ge=1, le=LAST_SAMPLE)


class Faults(Parameters):
    """Seeded faults. Those of the link affect controllers only, never observers or manual updates."""

    latency: int = param(0, "Delay of every update", unit="samples", ge=0, le=10**9)
    jitter: int = param(0, "Further delay, uniform from 0 to this", unit="samples", ge=0, le=10**9)
    lost_blocks: float = param(0.0, "The chance that a controller misses a block", ge=0, le=1)
    lost_updates: float = param(0.0, "The chance that an update never arrives", ge=0, le=1)
    stuck: list[str] = param([], "Parameters that ignore their updates")
    saturated: dict[str, float] = param({}, "The greatest magnitude that each parameter reaches")
    drift: dict[str, float] = param({}, "Each parameter's unseen change per unit of model time")
    drift_every: int = param(100, "Drift moves in steps this far apart", unit="samples", ge=1, le=10**9)
    disconnect: Disconnect | None = None

    @model_validator(mode="after")
    def _magnitudes(self) -> Self:
        for name, magnitude in self.saturated.items():
            if magnitude < 0:
                raise ValueError(f"saturated.{name} is a magnitude, but got {magnitude}. Give 0 or more.")
        return self


class Limit(Parameters):
    """What the rig enforces on one parameter, whatever a controller sends."""

    min: float | None = param(None, "Lower values are raised to this")
    max: float | None = param(None, "Higher values are cut to this")
    slew: float | None = param(None, "The fastest change per unit of model time; a larger step ramps", gt=0)
    safe: float | None = param(None, "The value it takes when its writer is lost; by default it holds")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max}). Swap them.")
        return self
