"""The `[sweep]` table."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from optoloop.errors import InvalidInput, quote
from optoloop.params import Parameters, param, parse
from optoloop.studies._toml import flatten, read_list, read_value
from optoloop.studies._trials import MAX_RUNS
from optoloop.studies.experiment import full_path


class Settings(Parameters):
    axes: dict[str, Any] = param({}, "The values of each dotted path: a list, or a range")
    seeds: Any = param(1, "How many seeds, or which")
    measure: str | None = param(None, "The column to draw")
    last: float = param(0.5, "The final fraction of each run that is measured", gt=0, le=1)
    channels: list[str] | None = param(None, "The true channels to measure; spikes are sought in the first")
    threshold: float | None = param(None, "A spike is an upward crossing of this level")


class _Range(Parameters):
    start: float
    stop: float
    count: int = param(..., "How many values, both ends included", ge=2, le=MAX_RUNS)
    log: bool = False


class Axis(NamedTuple):
    path: str
    values: list[Any]
    log: bool = False


def read_axis(text: str) -> Any:
    """An axis as typed in an option: A,B,C or START:STOP:COUNT or START:STOP:COUNT:log."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1 or not isinstance(read_value(parts[0].split(",")[0]), int | float):
        return read_list(text)
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InvalidInput(f"Write a range as START:STOP:COUNT or START:STOP:COUNT:log, not {quote(text)}.")
    return dict(zip(("start", "stop", "count"), map(read_value, parts), strict=False)) | {
        "log": len(parts) > 3
    }


def axes_of(table: Mapping[str, Any]) -> list[Axis]:
    axes: dict[tuple[str, ...], Axis] = {}
    for path, given in flatten(table, _is_range).items():
        keys = tuple(full_path(path))
        if keys == ("plant", "seed"):
            raise InvalidInput(f"{path} cannot be an axis. Give the seeds with `seeds` or --seeds.")
        if keys[0] in ("title", "description", "sweep", "score"):
            raise InvalidInput(f"{path} changes no run. Sweep a path into the plant or a controller.")
        if keys in axes:
            raise InvalidInput(f"{path} and {axes[keys].path} are the same axis. Remove one.")
        axes[keys] = axis = _range(path, given) if isinstance(given, dict) else Axis(path, given)
        if not isinstance(axis.values, list) or not axis.values:
            raise InvalidInput(
                f"{path}: Give a list of values, or a range such as {{ start = 0, stop = 1, count = 5 }}, "
                f"not {quote(given)}."
            )
        if len({key_of(value) for value in axis.values}) < len(axis.values):
            raise InvalidInput(f"{path}: A value comes twice in {quote(axis.values)}. Give each once.")
    return list(axes.values())


def key_of(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)


def _is_range(table: Mapping[str, Any]) -> bool:
    return not all(isinstance(value, dict | list) for value in table.values()) and len(table) > 1


def _range(path: str, given: Mapping[str, Any]) -> Axis:
    span = parse(_Range, given, path)
    if span.log and min(span.start, span.stop) <= 0:
        raise InvalidInput(f"{path}: A log range cannot reach 0 or below. Give a start and a stop above 0.")
    values = (np.geomspace if span.log else np.linspace)(span.start, span.stop, span.count).tolist()
    # So that 0.3 is not 0.30000000000000004, and a finer grid finds the runs of a coarser one.
    if span.log:
        values = [float(f"{value:.14g}") for value in values]
    else:
        digits = 13 - math.floor(math.log10(max(abs(span.start), abs(span.stop)) or 1))
        values = [round(value, digits) + 0.0 for value in values]
    whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
    return Axis(path, [int(value) for value in values] if whole else values, span.log)
