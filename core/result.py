"""A finished run, as arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from optoloop.block import Array
from optoloop.errors import OptoloopError, unknown
from optoloop.protocol.journal import Command, Event, Reading
from optoloop.protocol.spec import Spec
from optoloop.protocol.status import Readings, Status


@dataclass
class Result:
    """`result["x"]` is a channel as the sensor gave it, and `result.true("x")` as it really was.

    The arrays hold the samples from `start` on. `commands` are the changes in the order that they landed.
    """

    spec: Spec
    status: Status
    data: Array = field(repr=False)
    truth: Array = field(repr=False)
    initial_params: dict[str, object] = field(repr=False)
    start: int = 0
    commands: list[Command] = field(default_factory=list, repr=False)
    events: list[Event] = field(default_factory=list, repr=False)
    history: list[Reading] = field(default_factory=list, repr=False)
    recording: Path | None = None

    def __getitem__(self, channel: str) -> Array:
        row: Array = self.data[self.status.channels.index(self.status.channel(channel))]
        return row

    def true(self, channel: str) -> Array:
        """A channel before the sensor, or the irradiance of a light, as `light.NAME`."""
        if channel not in self.status.truth_channels:
            raise unknown("channel", channel, self.status.truth_channels)
        row: Array = self.truth[self.status.truth_channels.index(channel)]
        return row

    @cached_property
    def time(self) -> Array:
        """The model time of each sample."""
        return np.arange(self.start, self.start + self.data.shape[1], dtype=np.float64) * self.status.interval

    def changes(self, parameter: str) -> tuple[Array, Array]:
        """The samples at which a parameter was commanded, and its values, beginning with sample 0."""
        if parameter not in self.initial_params:
            raise unknown("parameter", parameter, self.initial_params)
        points = [(0, self.initial_params[parameter])] + [
            (command.at, command.values[parameter])
            for command in self.commands
            if command.kind in ("set", "safe") and parameter in command.values
        ]
        return np.array([at for at, _ in points], np.float64), np.array(
            [value for _, value in points], np.float64
        )

    def parameter(self, name: str) -> Array:
        """A parameter's commanded value at each sample."""
        samples, values = self.changes(name)
        return values[np.searchsorted(samples, np.arange(self.data.shape[1]) + self.start, side="right") - 1]

    @property
    def readings(self) -> Readings:
        """The last readings. Where controllers share a name, the later one's stands."""
        return {name: value for each in self.status.controllers for name, value in each.readings.items()}

    def reading(self, name: str, controller: str | None = None) -> tuple[Array, Array]:
        """The samples at which a numeric reading was published, and its values, with NaN for None."""
        published = [each for each in self.history if controller in (None, each.controller)]
        found = [each for each in published if name in each.values]
        if not found:
            raise unknown("reading", name, {key: None for each in published for key in each.values})
        return (
            np.array([each.sample for each in found], np.float64),
            np.array([each.values[name] for each in found], np.float64),
        )


class RunFailed(OptoloopError):
    """The plant diverged or a controller raised. `result` holds the run up to then."""

    code = "run_failed"
    result: Result
