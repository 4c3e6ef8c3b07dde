"""The contract of a controller: samples in, parameter updates out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

from optoloop.block import Block
from optoloop.errors import InvalidInput, quote
from optoloop.params import Parameters, param, parse
from optoloop.protocol.status import Readings, Status


class Update(NamedTuple):
    """New parameter values. `at` is the first sample computed with them; by default the soonest."""

    set: Mapping[str, Any]
    at: int | None = None


Decision: TypeAlias = Mapping[str, Any] | Update | Sequence[Update | Mapping[str, Any]] | None


class Steering(Parameters):
    """The parameters of a controller that watches one channel and writes one parameter."""

    channel: str | None = param(None, "The channel to watch; by default the first")
    parameter: str | None = param(None, "The parameter to write; by default the model's main one")


class Controller:
    """A control law. The same class runs in process, hosted in the service, or over a websocket."""

    class Params(Parameters):
        pass

    citation: ClassVar[str] = ""
    #: True if `step` never waits and takes microseconds. The service then calls it on its event loop.
    instant: ClassVar[bool] = False
    #: The parameters it will write, if `start` knows them. A clash is then refused on attaching.
    writes: Sequence[str] = ()

    def __init__(self, **params: Any) -> None:
        self.params: Any = parse(self.Params, params, "params")
        #: What it has measured, published whenever it changes. A reading `x` may have an `x_target`.
        self.readings: Readings = {}

    def start(self, plant: Status) -> None:
        """Get ready for a run, or raise `InvalidInput` if the plant does not fit."""

    def step(self, block: Block) -> Decision:
        """Take the next block. Return new values, an `Update`, a list of them in order, or None."""
        raise NotImplementedError(f"{type(self).__name__} must define step(self, block).")


# The concrete types come first, as a check against an abstract one is slow.
_SEQUENCES, _PARTS = (list, Iterable), (dict, Update, Mapping)


def updates_in(decision: Decision) -> Sequence[Update]:
    """Whatever `step` returned, as updates."""
    if decision is None:
        return ()
    if isinstance(decision, dict):
        return (Update(decision),)
    if isinstance(decision, Update):
        return (decision,)
    if not isinstance(decision, list) and isinstance(decision, Mapping):
        return (Update(decision),)
    if isinstance(decision, _SEQUENCES) and not isinstance(decision, str):
        parts = list(decision)
        if all(isinstance(part, _PARTS) for part in parts):
            return [part if isinstance(part, Update) else Update(part) for part in parts]
    raise InvalidInput(
        f'step() returned {quote(decision)}. Return values by name, as in {{"k": 0.03}}, or None.'
    )
