"""Wakes asyncio tasks on absolute deadlines. An event loop's own timers round to a millisecond."""

import asyncio
import contextlib
import ctypes
import heapq
import itertools
import math
import os
import sys
import threading
import time
from collections.abc import Callable

#: The clock of every deadline. On Linux it is CLOCK_MONOTONIC; on Windows, the only fine one.
now = time.perf_counter

_CLOCK_MONOTONIC, _ABSOLUTE = 1, 1
# A thread cannot be woken from a precise sleep, so it looks for an earlier deadline this often.
_LONGEST_NAP_S = 0.002
# With many deadlines waiting, alarms are kept this far apart for each, so that one wake-up serves several.
_REST_S, _LONGEST_REST_S = 8e-6, 5e-4
_RELEASING = -math.inf
_LEAD_STEP_S, _LONGEST_LEAD_S = 2e-7, 2e-4


class _TimerFd:
    """Linux's timer, read by the event loop like a socket."""

    def __init__(self, loop: asyncio.AbstractEventLoop, ring: Callable[[], None]) -> None:
        # PyDLL keeps the GIL, which is quicker than giving it up for a call this short.
        libc = ctypes.PyDLL(None, use_errno=True)
        self._fd: int = libc.timerfd_create(_CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create failed")
        self._settime = libc.timerfd_settime
        self._setting = (ctypes.c_long * 4)()
        self._loop = loop
        loop.add_reader(self._fd, ring)

    def set(self, deadline: float) -> None:
        """Setting the timer also clears it, so it never needs to be read."""
        nanoseconds = 0 if deadline == math.inf else max(1, math.ceil(deadline * 1e9))
        self._setting[2], self._setting[3] = divmod(nanoseconds, 1_000_000_000)
        self._settime(self._fd, _ABSOLUTE, self._setting, None)

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        os.close(self._fd)


class _SleepingThread:
    """The portable timer: `time.sleep` is precise on every platform since Python 3.11."""

    def __init__(self, loop: asyncio.AbstractEventLoop, ring: Callable[[], None]) -> None:
        self._deadline = math.inf
        self._closed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._run, args=(loop, ring), name="timer", daemon=True).start()

    def _run(self, loop: asyncio.AbstractEventLoop, ring: Callable[[], None]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._deadline < math.inf)
                if self._closed:
                    return
                if (left := self._deadline - now()) <= 0:
                    self._deadline = math.inf
                    with contextlib.suppress(RuntimeError):  # The loop has closed.
                        loop.call_soon_threadsafe(ring)
                    continue
            time.sleep(min(left, _LONGEST_NAP_S))

    def set(self, deadline: float) -> None:
        with self._changed:
            self._deadline = deadline
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()


class Timer:
    """One timer for all of an event loop's deadlines. It never waits busily, and never wakes a task early.

    Waking a process takes a while, so the alarm is set ahead by the time that nine wake-ups in ten exceed.
    After the tenth, it is set again for the deadline itself.
    """

    def __init__(self, *, portable: bool = False) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._order = itertools.count()
        self._armed = math.inf
        self._lead_s = 0.0
        kind = _TimerFd if sys.platform == "linux" and not portable else _SleepingThread
        self._alarm = kind(self._loop, self._ring)

    def at(self, deadline: float) -> asyncio.Future[None]:
        """A future that is done at `deadline`, or when its holder completes it sooner."""
        future = self._loop.create_future()
        heapq.heappush(self._waiting, (deadline, next(self._order), future))
        if deadline < self._armed:
            self._arm(deadline)
        return future

    def _arm(self, deadline: float) -> None:
        self._armed = deadline
        self._alarm.set(deadline - self._lead_s)

    def _ring(self) -> None:
        if self._armed == _RELEASING:
            return
        if (moment := now()) < self._armed:
            self._lead_s = max(0.0, self._lead_s - 9 * _LEAD_STEP_S)
            self._alarm.set(self._armed)
        else:
            self._lead_s = min(self._lead_s + _LEAD_STEP_S, _LONGEST_LEAD_S)
            self._release(moment)

    def _release(self, moment: float) -> None:
        waiting = self._waiting
        while waiting and (waiting[0][0] <= moment or waiting[0][2].done()):
            future = heapq.heappop(waiting)[2]
            if not future.done():
                future.set_result(None)
        # The tasks just woken run first, and ask for their next deadlines.
        self._armed = _RELEASING
        self._loop.call_soon(self._rearm)

    def _rearm(self) -> None:
        deadline = self._waiting[0][0] if self._waiting else math.inf
        # Setting the alarm is slow in a virtual machine, and a busy service is mostly due again by now.
        if deadline <= (moment := now()):
            self._release(moment)
        else:
            self._arm(max(deadline, moment + min(len(self._waiting) * _REST_S, _LONGEST_REST_S)))

    def close(self) -> None:
        self._alarm.close()
