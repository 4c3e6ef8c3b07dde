"""A sweep's results: one row a point and seed."""

import csv
import json
import os
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from optoloop.errors import unknown
from optoloop.recording.export._csv import as_text
from optoloop.studies.sweep._plot import draw_sweep
from optoloop.studies.sweep._settings import Axis


@dataclass(frozen=True)
class Table:
    """`rows` are in the grid's order, with the seed changing fastest. A row may lack a column."""

    title: str
    axes: list[Axis]
    seeds: list[int]
    rows: list[dict[str, Any]] = field(repr=False)
    wanted_measure: str | None = None

    @cached_property
    def columns(self) -> list[str]:
        whole_first = sorted(self.rows, key=lambda row: row["state"] != "finished")
        return list({name: None for row in whole_first for name in row})

    @property
    def states(self) -> dict[str, int]:
        return dict(Counter(row["state"] for row in self.rows))

    @property
    def measure(self) -> str:
        """The column to draw: by default a reading that has a target, or else the first channel's spread."""
        if self.wanted_measure is not None:
            return self.wanted_measure
        aimed = [
            name for name in self.columns if name.startswith("reading.") and f"{name}_target" in self.columns
        ]
        return next(iter([*aimed, *(name for name in self.columns if name.endswith(".std"))]), "samples")

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        # The mark is how Excel tells UTF-8.
        with target.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, self.columns))
            writer.writerows([_cell(row.get(name)) for name in self.columns] for row in self.rows)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """A heat map of the measure's mean over seeds, or a line for one axis."""
        if self.measure not in self.columns and "finished" in self.states:
            raise unknown("measure", self.measure, self.columns)
        draw_sweep(Path(path), self.title, self.axes, self.seeds, self.rows, self.measure)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int | float):
        return value
    return as_text(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str))
