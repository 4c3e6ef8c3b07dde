"""The one-call entry: run a plant and its controllers in process, and get arrays."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from optoloop import registry
from optoloop.block import Array, Block
from optoloop.controller import Controller, Update
from optoloop.errors import InvalidInput, LimitExceeded
from optoloop.local import LocalLoop
from optoloop.plant import Plant
from optoloop.protocol.faults import LAST_SAMPLE
from optoloop.protocol.journal import Command, Entry, Event, Reading
from optoloop.protocol.spec import ControllerSpec, Spec
from optoloop.result import Result, RunFailed
from optoloop.rig import Rig, Step

ControllerLike: TypeAlias = Controller | ControllerSpec | Mapping[str, Any] | str

_MAX_KEPT_VALUES = 2**30


def run(
    plant: str | Spec | Mapping[str, Any] | type[Plant],
    controllers: ControllerLike | Iterable[ControllerLike] = (),
    *,
    updates: Iterable[Update] = (),
    perturbations: Iterable[Update] = (),
    keep: int | None = None,
    on_block: Callable[[Block], object] | None = None,
    record_to: str | os.PathLike[str] | None = None,
    check: bool = True,
    **spec: Any,
) -> Result:
    """Run a plant in lockstep with its controllers, whatever its spec's clock.

    `plant` is a model's name, a spec or a `Plant` class, and further keywords are fields of the spec, of
    which `stop_after` is needed. `updates` and `perturbations` are scheduled beforehand. `keep` holds only
    the last so many samples, and `on_block` sees them all. `record_to` names a run file to write. A plant
    that diverges or a controller that raises gives `RunFailed`, or with `check=False` a result that says so.
    """
    model = plant if isinstance(plant, type) else None
    rig = Rig(_fields(plant) | spec, model=model)
    with contextlib.closing(rig.plant):
        if rig.end == LAST_SAMPLE:
            raise InvalidInput("This run would never end. Give stop_after, the number of samples.")
        single = isinstance(controllers, Controller | ControllerSpec | Mapping | str | type)
        given: Any = [controllers] if single else controllers
        initial = rig.status()
        loop = LocalLoop(rig, [registry.build_controller(each) for each in given])
        for values, at in updates:
            rig.desk.submit(values, at)
        for kicks, at in perturbations:
            rig.desk.perturb(kicks, at)
        kept = _Kept(rig, keep)
        entries, recording = _drive(loop, kept, on_block, record_to, check)
    data, truth = kept.arrays()
    result = Result(
        rig.spec,
        loop.status(),
        data,
        truth,
        initial.params,
        start=rig.sample - data.shape[1],
        commands=[entry for entry in entries if isinstance(entry, Command)],
        events=[entry for entry in entries if isinstance(entry, Event)],
        history=[entry for entry in entries if isinstance(entry, Reading)],
        recording=recording,
    )
    said = [result.status.reason, *(each.reason for each in result.status.controllers)]
    reasons = [reason for reason in said if reason]
    if check and reasons:
        failure = RunFailed(reasons[0])
        failure.result = result
        raise failure from loop.error
    return result


def _fields(plant: str | Spec | Mapping[str, Any] | type[Plant]) -> dict[str, Any]:
    if isinstance(plant, Spec):
        return dict(plant)
    if isinstance(plant, Mapping):
        return dict(plant)
    return {"model": plant if isinstance(plant, str) else registry.plants.name_of(plant)}


def _drive(
    loop: LocalLoop,
    kept: "_Kept",
    on_block: Callable[[Block], object] | None,
    record_to: str | os.PathLike[str] | None,
    check: bool,
) -> tuple[list[Entry], Path | None]:
    rig = loop.rig
    recorder = None
    if record_to is not None or rig.spec.record:
        from optoloop.recording.recorder import Recorder, new_recording_path

        path = new_recording_path() if record_to is None else Path(record_to)
        recorder = Recorder(path, rig.spec, loop.status())
    entries: list[Entry] = []
    try:
        while not rig.done and not (check and loop.error):
            began = time.perf_counter()
            step = loop.step()
            kept.add(step)
            if recorder is not None:
                fresh = loop.take_journal()
                entries += fresh
                recorder.write(step, fresh, time.perf_counter() - began)
                recorder.wait_for_room()
            if on_block is not None and len(step.block):
                on_block(step.block)
    finally:
        if recorder is not None:
            recorder.close(loop.status())
    return entries + loop.take_journal(), None if recorder is None else recorder.path


class _Kept:
    """The last `keep` samples of a run."""

    def __init__(self, rig: Rig, keep: int | None) -> None:
        if keep is not None and keep < 0:
            raise InvalidInput(f"keep: Give a number of samples, 0 or more, not {keep}.")
        status = rig.status()
        self._keep = rig.end if keep is None else min(int(keep), rig.end)
        self._width = len(status.channels)
        self._truth_width = len(status.truth_channels)
        self._sensed = rig.spec.sensor is not None
        self._steps: deque[Step] = deque(maxlen=self._keep // rig.block + 2)
        if (values := self._keep * self._truth_width) > _MAX_KEPT_VALUES:
            raise LimitExceeded(
                f"This run's samples would fill {values * 8 / 2**30:.3g} GiB. "
                "Pass keep= to hold only the last ones, or raise decimate."
            )
        self.add: Callable[[Step], None] = self._steps.append

    def arrays(self) -> tuple[Array, Array]:
        truth = self._join([step.truth for step in self._steps], self._truth_width)
        if self._sensed:
            return self._join([step.block.data for step in self._steps], self._width), truth
        return truth[: self._width], truth

    def _join(self, pieces: list[Array], width: int) -> Array:
        whole = np.concatenate([np.empty((width, 0)), *pieces], axis=1)
        return whole[:, max(0, whole.shape[1] - self._keep) :]
