"""From starting the service to its first sample, with a warm cache, and its memory when idle."""

import time

import psutil
from harness import Row, main

from optoloop.clients import Client, local_service


def _start() -> tuple[float, float]:
    began = time.perf_counter()
    with local_service() as service, Client(service.url) as client:
        with client.start("chialvo", wait_for=1) as plant, plant.stream("controller") as stream:
            next(stream)
            seconds = time.perf_counter() - began
        client.models()
        client.controllers()
        return seconds, psutil.Process(service.process.pid).memory_info().rss / 1e6


def measure() -> list[Row]:
    _start()
    seconds, megabytes = zip(*(_start() for _ in range(5)), strict=True)
    return [
        Row("Seconds to the first sample", seconds, at_most=3),
        Row("Idle memory with every plug-in loaded, MB", megabytes, at_most=300),
    ]


if __name__ == "__main__":
    main(measure)
