"""A Lab Streaming Layer loop between two processes: 20 samples of 2 channels out, and one value back."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import time

import numpy as np
import pylsl

BLOCK, CHANNELS = 20, 2


def open_pair(sending: str, channels: int, receiving: str) -> tuple[pylsl.StreamOutlet, pylsl.StreamInlet]:
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sending, "", channels, 0, "double64", ""))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", receiving, timeout=30)[0], recover=False)
    inlet.open_stream(30)
    outlet.wait_for_consumers(30)
    return outlet, inlet


def plant(name: str) -> None:
    outlet, inlet = open_pair(name, CHANNELS, f"{name}-back")
    block = np.zeros((BLOCK, CHANNELS))
    while (value := inlet.pull_sample(600)[0]) and value[0] >= 0:
        block[0, 0] = value[0]
        outlet.push_chunk(block)


def controller(settings: str, trips: int) -> None:
    name = f"bench-{os.getpid()}"
    with subprocess.Popen([sys.executable, __file__, settings, name]):
        outlet, inlet = open_pair(f"{name}-back", 1, name)
        block = np.zeros((BLOCK, CHANNELS))
        for _ in sys.stdin:
            moments = []
            for trip in range(trips):
                outlet.push_sample([trip])
                inlet.pull_chunk(10, BLOCK, block)
                assert block[0, 0] == trip
                moments.append(time.perf_counter())
            seconds = statistics.median(after - before for before, after in itertools.pairwise(moments))
            print(json.dumps({"seconds": seconds}), flush=True)
        outlet.push_sample([-1])


if __name__ == "__main__":
    pylsl.set_config_content(sys.argv[1])  # Loopback only.
    if sys.argv[2].isdigit():
        controller(sys.argv[1], int(sys.argv[2]))
    else:
        plant(sys.argv[2])
