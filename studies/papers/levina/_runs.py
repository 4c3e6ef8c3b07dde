"""Runs the network, and keeps only its avalanches."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

import optoloop
from optoloop import Block, Result, Update
from optoloop.block import Array

SEED = 1
CELLS = 300
#: The inputs from one avalanche to the next, N / I0, with the paper's values.
INPUTS_AN_AVALANCHE = 40


class Record(NamedTuple):
    """One entry an avalanche: its sample, its size, and the means over its spikes."""

    sample: Array
    size: Array
    w: Array
    u: Array
    J: Array

    def part(self, which: Any) -> "Record":
        return Record(*(column[which] for column in self))

    def during(self, start: float, stop: float) -> "Record":
        return self.part(slice(*np.searchsorted(self.sample, [start, stop])))

    def at_spikes(self, values: Array) -> float:
        return float(np.average(values, weights=self.size))


def record(
    params: Mapping[str, Any],
    samples: int,
    updates: Iterable[Update] = (),
    controllers: Iterable[Any] = (),
    block: int = 8192,
) -> tuple[Record, Result]:
    pieces = []

    def collect(each: Block) -> None:
        fired = np.flatnonzero(each["size"] > 0.0)
        pieces.append([fired + each.start, *(each[name][fired] for name in Record._fields[1:])])

    result = optoloop.run(
        "levina",
        controllers,
        params=params,
        updates=updates,
        seed=SEED,
        block=block,
        stop_after=samples,
        keep=0,
        on_block=collect,
    )
    return Record(*np.concatenate(pieces, axis=1)), result


def stationary(
    params: Mapping[str, Any], dropped: int, kept: int, first_alpha: float | None = None
) -> Record:
    """`kept` avalanches, after the first `dropped`. Half of those run at `first_alpha`, to pick a branch."""
    updates = [Update({"alpha": params["alpha"]}, INPUTS_AN_AVALANCHE * dropped // 2)]
    samples = round(1.02 * INPUTS_AN_AVALANCHE * (dropped + kept))
    avalanches, _ = record({**params, "alpha": first_alpha or params["alpha"]}, samples, updates)
    return avalanches.part(slice(dropped, dropped + kept))
