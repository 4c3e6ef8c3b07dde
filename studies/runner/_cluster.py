"""Jobs on an existing Dask cluster."""

import itertools
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import optoloop
from optoloop.errors import InvalidInput, OptoloopError, describe, require
from optoloop.studies.claims import Job
from optoloop.studies.runner._outcome import Failure, execute, pack, unpack

_CONNECT_S = 10
_WITHOUT_WORKERS_S = 60
_POLL_S = 0.5
# Enough to keep a large cluster busy, and few enough that the scheduler of a huge sweep stays light.
_SUBMITTED_AT_ONCE = 2048


class Cluster:
    """Connects when the first job comes, so that mistakes in the work are found first."""

    def __init__(self, address: str, limit: int | None) -> None:
        if not address.strip():
            raise InvalidInput("scheduler: Give a Dask scheduler's address, such as tcp://127.0.0.1:8786.")
        self._distributed = require("distributed", "dask")
        self._address = address
        self._limit = limit or _SUBMITTED_AT_ONCE
        self._client: Any = None

    def run(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        self._connect()
        suspects = []
        for index, result in self._run(jobs, range(len(jobs)), self._limit):
            if isinstance(result, self._distributed.KilledWorker):
                suspects.append(index)
            else:
                yield index, result
        # Dask blames a worker's death on every job that it held. Run alone, only the guilty die again.
        for index, result in self._run(jobs, suspects, 1):
            if isinstance(result, self._distributed.KilledWorker):
                result = Failure("Its worker died each time. It crashes, or needs too much memory.")
            yield index, result

    def _connect(self) -> None:
        if self._client is None:
            try:
                self._client = self._distributed.Client(
                    self._address, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=False
                )
            except (OSError, ValueError) as error:
                raise OptoloopError(
                    f"No Dask scheduler answers at {self._address} ({describe(error)}). Start one with "
                    "`dask scheduler`, or leave --scheduler out to use the local cores."
                ) from error

    def _run(self, jobs: list[Job], indices: Sequence[int], limit: int) -> Iterator[tuple[int, Any]]:
        waiting = iter(indices)
        left = len(indices)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[str, tuple[int, Any]] = {}
        while left:
            for index in itertools.islice(waiting, limit - len(running)):
                if isinstance(packed := pack(jobs[index]), Failure):
                    left -= 1
                    yield index, packed
                    continue
                key = f"optoloop-{uuid.uuid4().hex}"
                future = self._client.submit(execute, packed, optoloop.__version__, key=key)
                future.add_done_callback(finished.put)
                running[key] = index, future
            if running:
                index, future = running.pop(self._patiently(finished.get, _POLL_S).key)
                left -= 1
                yield index, self._result(future)

    def _patiently(self, fetch: Callable[..., Any], timeout_s: float) -> Any:
        """Wait for as long as the cluster has workers."""
        staffed = time.monotonic()
        while True:
            try:
                return fetch(timeout=timeout_s)
            except (queue.Empty, TimeoutError):
                pass
            if self._has_workers():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _WITHOUT_WORKERS_S:
                raise OptoloopError(
                    f"The Dask scheduler has had no worker for {_WITHOUT_WORKERS_S} s. "
                    f"Start some with: dask worker {self._address} --host ITS_ADDRESS --nthreads 1"
                )

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception as error:
            raise self._lost() from error

    def _result(self, future: Any) -> Any:
        try:
            # A result that is lost with its worker is computed again.
            return unpack(self._patiently(future.result, _WITHOUT_WORKERS_S))
        except OptoloopError:
            raise
        except self._distributed.KilledWorker as error:
            return error
        except Exception as error:
            if future.status != "error":
                raise self._lost() from error
            return Failure(
                f"A worker could not run it ({describe(error)}). Install optoloop on every worker."
            )
        finally:
            future.release()

    def _lost(self) -> OptoloopError:
        return OptoloopError(
            f"The Dask scheduler at {self._address} went away or cancelled the work. Check it, and retry."
        )

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
