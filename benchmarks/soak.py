"""Ten minutes on loopback, with plants and clients coming, going and being killed: `soak.py [SECONDS]`."""

import random
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
from harness import Row, main

from optoloop.clients import Client, RemotePlant, local_service

_STEADY = {"model": "chialvo", "clock": {"rate_hz": 200_000}, "block": 1000}
_LIT = {"model": "opsin_patch", "stimuli": {"light": {"kind": "constant"}}, "clock": {"rate_hz": 5000}}
# A small backlog makes the sleepy observer lose blocks.
_SETTINGS = {"OPTOLOOP_MAX_BACKLOG_BYTES": "1000000", "OPTOLOOP_KEEP_ENDED_S": "5"}


def _account(plant: RemotePlant, nap_s: float) -> tuple[int, int, int]:
    """Samples delivered, samples named in gaps, and breaks in the sequence that no gap named."""
    delivered = unnamed = 0
    with plant.stream() as stream:
        first = expected = stream.status.sample
        for block in stream:
            unnamed += block.start - block.missed != expected
            delivered, expected = delivered + len(block), block.stop
            if block.seq % 2000 == 0:
                time.sleep(nap_s)
            if block.seq % 3001 == 0:
                stream._socket._socket.shutdown(2)
    named = sum(gap.samples for gap in stream.gaps)
    return delivered, named, unnamed + (first + delivered + named != plant.status().sample)


def _churn(client: Client, steady: RemotePlant, rng: random.Random) -> None:
    with client.start(_LIT, record=True) as plant:
        address = f"{client.url}/v1/plants/{plant.id}"
        command = [
            sys.executable,
            "-m",
            "optoloop",
            "control",
            address,
            "pid",
            "-p",
            "target=1",
            "-p",
            "parameter=light.level",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as controller:
            deadline = time.monotonic() + 30
            while not plant.status().params["light.level"]:
                assert time.monotonic() < deadline
                time.sleep(0.05)
            for _ in range(10):
                stream = rng.choice([steady, plant]).stream(encoding=rng.choice(["binary", "json"]))
                next(stream)
                rng.choice([stream.close, stream._socket.abort])()
            controller.kill()
        time.sleep(0.1)
        assert plant.status().params["light.level"] == 0
    client.request("DELETE", f"/v1/recordings/{plant.id}")
    # These are left to age out.
    short = client.start(
        "fhn", clock={"mode": rng.choice(["free", "lockstep"])}, wait_for=1, stop_after=20_000
    )
    short.host("spike_period", period=600)
    short.wait()
    client.start("fhn", initial={"u": 1e9}).wait()


def _usage(client: Client, process: psutil.Process) -> tuple[float, int, int, int]:
    time.sleep(0.2)
    metrics = client._http.get("/metrics").text.splitlines()
    tasks = next(float(line.split()[1]) for line in metrics if line.startswith("optoloop_tasks"))
    return process.memory_info().rss / 1e6, int(tasks), process.num_fds(), process.num_threads()


def measure() -> list[Row]:
    seconds, rng, usage = float(sys.argv[1]) if sys.argv[1:] else 600.0, random.Random(1), []
    with (
        local_service(env=_SETTINGS) as service,
        Client(service.url) as client,
        ThreadPoolExecutor(2) as pool,
    ):
        steady = client.start(_STEADY, stop_after=int(seconds * 200_000))
        watchers = [pool.submit(_account, steady, nap_s) for nap_s in (0.0, 4.0)]
        until = time.monotonic() + seconds - 5
        while time.monotonic() < until:
            _churn(client, steady, rng)
            usage.append(_usage(client, psutil.Process(service.process.pid)))
        delivered, named, unnamed = (
            sum(each) for each in zip(*(each.result() for each in watchers), strict=True)
        )
        assert "Traceback" not in service.log.read_text()
    fifth, rows = len(usage) // 5, []
    for name, values in zip(
        ("Memory (MB)", "Tasks", "File descriptors", "Threads"), zip(*usage, strict=True), strict=True
    ):
        early, late = statistics.median(values[fifth : 2 * fifth]), statistics.median(values[-fifth:])
        rows.append(
            Row(
                f"{name}, last fifth / second",
                [late / early],
                at_most=1.05,
                detail=f"{early:.0f}, then {late:.0f}",
            )
        )
    detail = f"{delivered:,} delivered and {named:,} named in gaps, over {len(usage)} rounds of churn"
    return [*rows, Row("Samples unaccounted for", [unnamed], at_most=0, detail=detail)]


if __name__ == "__main__":
    main(measure)
