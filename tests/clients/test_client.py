import asyncio
import contextlib
import json
import socket
import subprocess
import threading

import numpy as np
import pytest

import optoloop
from optoloop import Controller, InvalidInput, NotFound, OptoloopError, Update, registry
from optoloop.clients import AsyncClient, Client, Unreachable
from support import optoloop_command, wait_until

NOISY = {
    "model": "chialvo",
    "params": {"noise": 1e-4},
    "seed": 11,
    "clock": {"mode": "lockstep"},
    "block": 700,
    "stop_after": 30_000,
}
LAW = {"window": 200, "transient": 100}
FAULTY = {
    "faults": {"latency": 30, "jitter": 900, "lost_blocks": 0.1, "lost_updates": 0.2},
    "sensor": {"noise": 1e-5},
}


def observed(plant, steer):
    with plant.stream() as stream:
        steer()
        data = np.concatenate([block.data for block in stream], axis=1)
    return data.tobytes(), plant.status().controllers[0].readings


@pytest.mark.parametrize("extra", [{}, FAULTY], ids=["ideal", "faulty"])
def test_a_noisy_run_is_bit_identical_in_process_hosted_and_remote(client, extra):
    spec, law = NOISY | extra, registry.controllers["ac_gradient"]
    local = optoloop.run(spec, law(**LAW))
    assert len(local.commands) > 20
    expected = local.data.tobytes(), local.readings

    async def steer_async(id):
        async with AsyncClient(client.url) as other:
            await other.plant(id).control(law(**LAW))

    for steer in (
        lambda plant: plant.host("ac_gradient", **LAW),
        lambda plant: plant.control(law(**LAW)),
        lambda plant: plant.control(law(**LAW), encoding="json"),
        lambda plant: asyncio.run(steer_async(plant.id)),
    ):
        plant = client.start(spec)
        assert observed(plant, lambda: steer(plant)) == expected  # noqa: B023


def test_a_controller_is_a_short_loop_that_can_go_on_after_a_refusal(client):
    plant = client.start(NOISY, stop_after=2100)
    with plant.stream("controller") as stream:
        next(stream)
        stream.update({"kk": 1})
        with pytest.raises(InvalidInput, match="Did you mean 'k'"):
            next(stream)
        for block in stream:
            stream.update({"k": np.float64(0.025)}, readings={"mean": block["x"].mean()})
            stream.update({"k": 0.026}, at=block.stop + 5)
    assert [(each.at, each.set["k"]) for each in stream.applied] == [(1400, 0.025), (1405, 0.026)]
    assert plant.status().controllers[0].readings == {"mean": block["x"].mean()}


def test_the_async_client_runs_many_plants_and_observers_at_once(client):
    async def one(rig, seed):
        async with await rig.start(NOISY, seed=seed, stop_after=3000) as plant:
            async with plant.stream() as watcher, plant.stream("controller") as stream:
                async for block in stream:
                    await stream.update({"k": 0.024 + 1e-4 * block.seq})
                seen = [block["x"] async for block in watcher]
            assert (await plant.wait()).state == "finished"
        return np.concatenate(seen), stream.applied

    async def all_of_them():
        async with AsyncClient(client.url) as rig:
            return await asyncio.gather(*(one(rig, seed) for seed in range(8)))

    for seed, (x, applied) in enumerate(asyncio.run(all_of_them())):
        updates = [Update(each.set, each.at) for each in applied]
        assert np.array_equal(x, optoloop.run(NOISY, seed=seed, stop_after=3000, updates=updates)["x"])
    assert client.plants() == []


class Raises(Controller):
    def step(self, block):
        raise ValueError("no good")


def test_a_remote_controller_that_raises_is_reported_at_both_ends(client):
    plant = client.start(NOISY)
    with pytest.raises(ValueError, match="no good"):
        plant.control(Raises())
    assert plant.wait().controllers[0].reason == "Controller c1 (Raises) failed: ValueError: no good"


def test_a_controller_that_does_not_fit_leaves_the_plant_waiting(client):
    plant = client.start(NOISY)
    with pytest.raises(InvalidInput, match="Unknown channel"):
        plant.control(registry.controllers["ac_gradient"](channel="V"))
    assert plant.status().state == "waiting"


def test_a_failed_plant_raises_after_its_last_good_block(client):
    plant = client.start("fhn", clock={"mode": "lockstep"}, block=100)
    plant.set({"I": 500}, at=150)
    stops = []
    with pytest.raises(OptoloopError, match="diverged at sample 151"), plant.stream("controller") as stream:
        stops.extend(block.stop for block in stream)
    assert stops == [100, 151]


def test_errors_say_what_to_do(client):
    with pytest.raises(NotFound, match="no plant 'nope'"):
        client.plant("nope").stream()
    with pytest.raises(InvalidInput, match="k: Give a finite number, not nan"):
        client.start(NOISY).set({"k": float("nan")})
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(Unreachable, match="optoloop serve"):
            Client(f"127.0.0.1:{closed.getsockname()[1]}").plants()


class Proxy:
    """Carries connections to the service, and breaks them on demand."""

    def __init__(self, service):
        self._target = "127.0.0.1", int(service.url.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._open = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(self._target)
                self._open += near, far
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError), source:
            while data := source.recv(65536):
                sink.sendall(data)

    def cut(self):
        while self._open:
            with contextlib.suppress(OSError):
                self._open.pop().shutdown(socket.SHUT_RDWR)


@pytest.fixture
def proxy(service):
    carrier = Proxy(service)
    yield carrier
    carrier.cut()
    carrier._listener.close()


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_lockstep_controller_resumes_without_changing_a_bit(client, proxy, asynchronous):
    class Unlucky(registry.controllers["ac_gradient"]):
        def step(self, block):
            if block.seq % 10 == 3:
                proxy.cut()
            return super().step(block)

    plant, streams = client.start(NOISY), []

    def steer():
        remote = (AsyncClient if asynchronous else Client)(proxy.url).plant(plant.id).control(Unlucky(**LAW))
        streams.append(asyncio.run(remote) if asynchronous else remote)

    local = optoloop.run(NOISY, {"type": "ac_gradient", "params": LAW})
    assert observed(plant, steer) == (local.data.tobytes(), local.readings)
    assert streams[0].reconnections == 4
    assert [each.at for each in streams[0].applied] == [each.at for each in local.commands]


def test_an_observer_resumes_with_everything_that_is_still_held(client, proxy):
    plant = client.start("chialvo", seed=5, stop_after=8000, wait_for=1)
    with Client(proxy.url).plant(plant.id).stream() as stream:
        plant.stream("controller").close()
        blocks = [next(stream)]
        proxy.cut()
        plant.set({"k": 0.03}, at=7900)
        wait_until(lambda: plant.status().sample > blocks[0].stop + 1000)
        blocks += stream
    expected = optoloop.run("chialvo", seed=5, stop_after=8000, updates=[Update({"k": 0.03}, 7900)])
    assert np.array_equal(np.concatenate([each.data for each in blocks], axis=1), expected.data)
    assert (stream.reconnections, list(stream.gaps), len(stream.applied)) == (1, [], 1)


def test_an_observer_that_was_away_too_long_is_told_exactly_what_it_missed(client, proxy):
    plant = client.start("chialvo", clock={"mode": "lockstep"}, block=10_000, stop_after=2_000_000)
    with Client(proxy.url).plant(plant.id).stream() as stream:
        proxy.cut()
        plant.set({"k": 0.025})
        plant.stream("controller").close()
        plant.wait()
        blocks = list(stream)
    [gap] = stream.gaps
    assert gap == (0, blocks[0].start, 1)
    assert blocks[0].missed + sum(map(len, blocks)) == 2_000_000


def test_control_runs_a_local_file_even_one_named_like_our_folder(client, tmp_path):
    (tmp_path / "controllers.py").write_text(
        "from optoloop import Controller, Parameters, param\n"
        "class Mine(Controller):\n"
        "    class Params(Parameters):\n"
        "        goal: float = param(0.0, 'Where to put k')\n"
        "    def step(self, block):\n"
        "        return {'k': self.params.goal}\n"
    )

    def control(*arguments):
        command = optoloop_command("control", client.url, *arguments)
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    client.start(NOISY)
    typo = control("controllers.py", "-p", "gaol=1")
    assert (typo.returncode, typo.stderr.count("\n")) == (2, 1)
    assert "Did you mean 'goal'" in typo.stderr
    result = json.loads(control("controllers.py", "-p", "goal=0.027", "--json").stdout)
    assert (result["end"], result["params"]) == ("finished", {"k": 0.027})
