"""A bare 1 kHz `timerfd` on an event loop. It reports how late its ticks are."""

import asyncio
import ctypes
import json
import os
import sys
import time

import numpy as np
import uvloop

PERIOD_NS = 1_000_000


async def tick(count: int) -> dict[str, float]:
    libc, loop = ctypes.CDLL(None), asyncio.get_running_loop()
    descriptor, first = libc.timerfd_create(1, os.O_NONBLOCK), time.monotonic_ns() + PERIOD_NS
    libc.timerfd_settime(descriptor, 1, (ctypes.c_long * 4)(0, PERIOD_NS, *divmod(first, 10**9)), None)
    lateness: list[int] = []
    rung = asyncio.Event()
    loop.add_reader(descriptor, rung.set)
    while len(lateness) < count:
        await rung.wait()
        rung.clear()
        try:
            expired = int.from_bytes(os.read(descriptor, 8), sys.byteorder)
        except BlockingIOError:
            continue
        for _ in range(expired):
            lateness.append(time.monotonic_ns() - first - len(lateness) * PERIOD_NS)
    loop.remove_reader(descriptor)
    os.close(descriptor)
    return {"median_s": np.median(lateness) * 1e-9, "p99_s": np.percentile(lateness, 99) * 1e-9}


if __name__ == "__main__":
    for _ in sys.stdin:
        print(json.dumps(uvloop.run(tick(int(sys.argv[1])))), flush=True)
