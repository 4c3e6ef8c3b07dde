"""The three first papers' experiments, run over real sockets and judged against their targets."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from optoloop import registry
from optoloop.clients import Client, Stream
from optoloop.controller import Controller


class Outcome(NamedTuple):
    paper: str
    controller: str
    quantity: str
    measured: float | None
    target: float
    tolerance: float
    samples: int
    seconds: float

    @property
    def met(self) -> bool:
        return self.measured is not None and abs(self.measured - self.target) <= self.tolerance


class Demonstration(NamedTuple):
    paper: str
    spec: dict[str, Any]
    controller: str
    params: dict[str, Any]
    quantity: str
    measure: Callable[[Controller, Stream], Any]
    target: float
    tolerance: float

    def run(self, client: Client) -> Outcome:
        began = time.perf_counter()
        law = registry.controllers[self.controller](**self.params)
        with client.start(self.spec, clock={"mode": "lockstep"}, seed=1, name=self.paper) as plant:
            stream = plant.control(law, channels=plant.status().channels[:1])
            samples = plant.status().sample
        measured, seconds = self.measure(law, stream), time.perf_counter() - began
        return Outcome(
            self.paper,
            self.controller,
            self.quantity,
            measured,
            self.target,
            self.tolerance,
            samples,
            seconds,
        )


def _mean_of_last_steps(_: Controller, stream: Stream) -> float | None:
    last = [each.set["k"] for each in stream.applied][-100:]
    return statistics.fmean(last) if last else None


def _cosine(amplitude: float) -> dict[str, Any]:
    return {"kind": "cosine", "amplitude": amplitude, "frequency": 8e-5}


DEMONSTRATIONS = (
    Demonstration(
        "Moraes 2023",
        {"model": "chialvo", "params": {"b": 0.18, "k": 0.018}, "block": 35_000, "stop_after": 35_000_000},
        "ac_gradient",
        {},
        "k, at the fold",
        _mean_of_last_steps,
        0.02212085,
        2e-5,
    ),
    Demonstration(
        "Sakaguchi 2023",
        {"model": "fhn", "decimate": 2, "block": 125, "stop_after": 1_100_000},
        "spike_period",
        {"period": 600},
        "spike period",
        lambda law, _: law.readings["period"],
        600.0,
        0.6,
    ),
    Demonstration(
        "Used 2012",
        {
            "model": "rulkov",
            "stimuli": {"forcing": _cosine(0.1), "control": _cosine(0.0)},
            "block": 12_500,
            "stop_after": 12_500_000,
        },
        "phase_forcing",
        {},
        "burst irregularity",
        lambda law, _: law.readings["irregularity"],
        0.0,
        0.06,
    ),
)
