"""What a study is made of: jobs to run, and the claims and figures drawn from their results."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["reproduced", "differs", "holds", "unexpected"]


class Span(NamedTuple):
    """A closed range of values."""

    low: float = -math.inf
    high: float = math.inf

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.12g}"
        if self.low == -math.inf:
            return f"at most {self.high:.12g}"
        return (
            f"at least {self.low:.12g}" if self.high == math.inf else f"{self.low:.12g} to {self.high:.12g}"
        )


def near(value: float, tolerance: float) -> Span:
    return Span(value - tolerance, value + tolerance)


@dataclass(frozen=True)
class Claim:
    """One measured number beside what the paper says of it.

    `paper` is the range that the paper's statement allows, `printed` that statement in brief, and
    `reference` the range that an independent implementation found. Either range may be absent.
    `reason` explains a known departure from the paper.
    """

    statement: str
    ours: float
    paper: Span | None = None
    printed: str = ""
    reference: Span | None = None
    reason: str = ""

    @property
    def verdict(self) -> Verdict:
        """`holds` where the paper gives no value; `unexpected` for a miss that nothing explains."""
        if self.reference is not None and not self.reference.holds(self.ours):
            return "unexpected"
        if self.paper is None:
            return "unexpected" if self.reference is None else "holds"
        if self.paper.holds(self.ours):
            return "reproduced"
        return "differs" if self.reason else "unexpected"


class Drawing(NamedTuple):
    """One of the paper's figures, redrawn. `draw` fills an empty matplotlib figure of `size` inches."""

    label: str
    caption: str
    draw: Callable[["Figure"], None]
    size: tuple[float, float] = (9.0, 3.2)


class Job(NamedTuple):
    """A call that may run in another process: a module-level function, and its picklable arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


@dataclass
class Findings:
    claims: list[Claim] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)


class Study(NamedTuple):
    """`jobs(full)` names the work. `assess` gets each job's result under the same key, and is quick."""

    title: str
    jobs: Callable[[bool], Mapping[Any, Job]]
    assess: Callable[[Mapping[Any, Any]], Findings]


class Paper(NamedTuple):
    """Each package in `studies/papers` has one of these, as `PAPER`."""

    title: str
    citation: str
    studies: Sequence[Study]
