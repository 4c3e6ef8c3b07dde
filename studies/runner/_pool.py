"""Local worker processes.

`concurrent.futures` loses every job when one worker dies, cannot end a job that hangs, and runs the
caller's main script again in each worker.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import IO, Any, TypeAlias, cast

from optoloop.studies.claims import Job
from optoloop.studies.runner._outcome import Failure, pack, unpack

_ATTEMPTS = 3
# Waits are this short because Windows cannot interrupt one.
_POLL_S = 0.1
_THREAD_COUNTS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_START = "import sys; sys.path[:] = sys.argv[1:]; from optoloop.studies.runner._worker import main; main()"

_Replies: TypeAlias = "queue.SimpleQueue[tuple[_Worker, bytes | None]]"


class _Worker:
    """One process. Each of its results goes to `replies`, and None once it has ended."""

    def __init__(self, replies: _Replies) -> None:
        # In a group of its own, it never sees the terminal's Ctrl-C; the pool ends it instead.
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_COUNTS, "1"),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._inbox = cast(IO[bytes], self._process.stdin)
        self.began = 0.0
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: _Replies) -> None:
        with cast(IO[bytes], self._process.stdout) as outbox, contextlib.suppress(Exception):
            while True:
                replies.put((self, pickle.load(outbox)))
        replies.put((self, None))

    def send(self, packed_job: bytes) -> None:
        self.began = time.monotonic()
        # If it has died, `_listen` says so.
        with contextlib.suppress(OSError):
            pickle.dump(packed_job, self._inbox)
            self._inbox.flush()

    def end(self) -> int:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._inbox.close()
        return self._process.wait()


class Pool:
    """Starts workers as jobs need them, and replaces one that dies."""

    def __init__(self, size: int, timeout_s: float | None) -> None:
        self._size = size
        self._timeout_s = timeout_s
        self._replies: _Replies = queue.SimpleQueue()
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, int] = {}

    def run(self, jobs: list[Job]) -> Iterator[tuple[int, Any]]:
        self._end_busy()
        waiting = deque(range(len(jobs)))
        deaths: Counter[int] = Counter()
        finished: list[tuple[int, Any]] = []
        while waiting or self._busy or finished:
            # Workers get their next jobs before the caller spends time on the last results.
            while waiting and len(self._busy) < self._size:
                index = waiting.popleft()
                if isinstance(packed := pack(jobs[index]), Failure):
                    finished.append((index, packed))
                else:
                    worker = self._idle.pop() if self._idle else _Worker(self._replies)
                    self._busy[worker] = index
                    worker.send(packed)
            yield from finished
            finished = self._collect(waiting, deaths) if self._busy else []

    def _collect(self, waiting: deque[int], deaths: Counter[int]) -> list[tuple[int, Any]]:
        if self._replies.empty() and (overdue := self._end_overdue()):
            return overdue
        try:
            worker, reply = self._replies.get(timeout=_POLL_S)
        except queue.Empty:
            return []
        index = self._busy.pop(worker, None)
        if index is None:
            if worker in self._idle:
                self._idle.remove(worker)
                worker.end()
            return []
        if reply is not None:
            self._idle.append(worker)
            return [(index, unpack(reply))]
        code = worker.end()
        deaths[index] += 1
        if deaths[index] < _ATTEMPTS:
            waiting.appendleft(index)
            return []
        reason = (
            f"Its worker died {_ATTEMPTS} times (exit code {code}). It crashes, or needs too much memory."
        )
        return [(index, Failure(reason))]

    def _end_overdue(self) -> list[tuple[int, Any]]:
        if self._timeout_s is None:
            return []
        overdue = [worker for worker in self._busy if time.monotonic() - worker.began > self._timeout_s]
        for worker in overdue:
            worker.end()
        failure = Failure(f"It timed out after {self._timeout_s:g} s. It hangs, or needs a longer timeout.")
        return [(self._busy.pop(worker), failure) for worker in overdue]

    def _end_busy(self) -> None:
        while self._busy:
            self._busy.popitem()[0].end()

    def close(self) -> None:
        self._end_busy()
        while self._idle:
            self._idle.pop().end()
