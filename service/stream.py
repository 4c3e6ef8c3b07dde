"""The websocket that streams a plant to an observer or a controller."""

import asyncio
import contextlib
from typing import Literal

import numpy as np
from fastapi import APIRouter, WebSocket
from pydantic import Field

from optoloop.errors import InvalidInput, unknown
from optoloop.protocol import frames
from optoloop.protocol.faults import LAST_SAMPLE
from optoloop.protocol.messages import PROTOCOL, dumps, end_message
from optoloop.protocol.status import Status
from optoloop.service.feed import Notice, Parcel, Subscriber
from optoloop.service.live import LivePlant
from optoloop.service.remote import RemotePeer
from optoloop.service.sockets import Query, Wire, accepted, check_room, read_query, until_first
from optoloop.service.state import ServiceDep
from optoloop.service.worker import Worker

router = APIRouter()

# Blocks of more values than these are encoded on a thread.
_INLINE_VALUES = {"binary": 2**16, "json": 2**12}
_SENDS_A_TURN = 4
_LINGER_S = 2.0
_CREDIT_A_BLOCK = 16


class StreamQuery(Query):
    role: Literal["observer", "controller"] = "observer"
    encoding: Literal["binary", "json"] = "binary"
    dtype: Literal["float64", "float32"] = "float64"
    channels: str | None = None
    truth: bool = False
    readings: bool = False
    name: str = Field("remote", min_length=1, max_length=100)
    writes: str = ""
    key: str | None = Field(None, min_length=1, max_length=100)
    since: int | None = Field(None, ge=0, le=LAST_SAMPLE)
    notices_since: int | None = Field(None, ge=0, le=LAST_SAMPLE)


class View:
    """The channels that one client asked for: the sensor's, then with `truth` each as `true.NAME`."""

    def __init__(self, status: Status, truth: bool, chosen: str | None) -> None:
        self.channels, self.units = list(status.channels), list(status.units)
        self._truth = truth
        if truth:
            self.channels += [f"true.{name}" for name in status.truth_channels]
            self.units += status.truth_units
        self._rows: list[int] | None = None
        if chosen is not None:
            rows = {name: row for row, name in enumerate(self.channels)}
            names = [chosen] if chosen in rows else list(dict.fromkeys(chosen.split(",")))
            for name in names:
                if name not in rows:
                    raise InvalidInput(f"channels: {unknown('channel', name, rows)}", "unknown_name")
            self._rows = [rows[name] for name in names]
            self.channels, self.units = names, [self.units[row] for row in self._rows]

    def of(self, parcel: Parcel) -> np.ndarray:
        data = np.concatenate((parcel.block.data, parcel.truth)) if self._truth else parcel.block.data
        return data if self._rows is None else data[self._rows]


class _Sender:
    """Empties a subscriber's backlog into its socket, naming every sample that it skips."""

    def __init__(self, plant: LivePlant, wire: Wire, query: StreamQuery, view: View, first: int) -> None:
        self.last_seq = -1
        self._plant = plant
        self._wire = wire
        self._view = view
        self._json = query.encoding == "json"
        self._width = 4 if query.dtype == "float32" else 8
        self._inline_samples = _INLINE_VALUES[query.encoding] // len(view.channels)
        self._next = first
        self._worker = Worker("encoder")

    def _encode(self, parcel: Parcel, start: int) -> str | bytes:
        block, data = parcel.block, self._view.of(parcel)
        if start != block.start:
            data = data[:, start - block.start :]
        if self._json:
            return frames.encode_json(block.seq, start, data, parcel.time, self._view.channels)
        return frames.encode_binary(block.seq, start, data, parcel.time, self._width)

    async def run(self, subscriber: Subscriber) -> None:
        wire, streak = self._wire, 0
        with contextlib.closing(self._worker):
            while (item := subscriber.take()) is not None or subscriber.ending is None:
                if item is None:
                    await subscriber.arrival()
                    streak = 0
                    continue
                if isinstance(item, Notice):
                    await wire.send(item.text)
                else:
                    block = item.block
                    if block.start > self._next or subscriber.lost_notices:
                        await self._send_gap(subscriber, block.start)
                    start, self._next, self.last_seq = self._next, block.stop, block.seq
                    wire.allowance += _CREDIT_A_BLOCK if wire.allowance < 1e4 else 0
                    if block.stop - start <= self._inline_samples:
                        await wire.send(self._encode(item, start))
                    else:
                        await wire.send(await self._worker.call(self._encode, item, start))
                if (streak := streak + 1) % _SENDS_A_TURN == 0:
                    await asyncio.sleep(0)
        reason, detail, sample = subscriber.ending
        if sample > self._next or subscriber.lost_notices:
            await self._send_gap(subscriber, sample)
        await wire.send(end_message(reason, detail))

    async def _send_gap(self, subscriber: Subscriber, until: int) -> None:
        count = max(0, until - self._next)
        gap = {"type": "gap", "start": self._next, "count": count, "notices": subscriber.lost_notices}
        self._next += count
        subscriber.lost_notices = 0
        self._plant.meter.gaps += 1
        await self._wire.send(dumps(gap))


def _check(query: StreamQuery, plant: LivePlant) -> None:
    if query.truth and query.role == "controller":
        raise InvalidInput("truth: A controller sees only what the sensor gives. Connect as an observer.")
    if query.dtype == "float32" and query.encoding == "json":
        raise InvalidInput("dtype: float32 applies to binary frames. Use encoding=binary.")
    if query.since is not None and query.since > plant.feed.sample:
        raise InvalidInput(f"since: The plant is only at sample {plant.feed.sample}. Give that or less.")


async def _listen(wire: Wire, subscriber: Subscriber, peer: RemotePeer | None) -> None:
    while (message := await wire.receive()) is not None:
        if peer is not None:
            peer.hear(message, subscriber)
        elif subscriber.ending is None:
            detail = "An observer cannot send. Connect with role=controller."
            subscriber.put(Notice({"type": "error", "code": "observer", "detail": detail, "seq": None}))


async def _speak(sender: _Sender, subscriber: Subscriber, peer: RemotePeer | None) -> None:
    await sender.run(subscriber)
    # A controller that is still answering the last blocks must not find the socket closed under it.
    answered = None
    while peer is not None and answered != peer.answered < sender.last_seq:
        answered = peer.answered
        await asyncio.sleep(_LINGER_S)


@router.websocket("/v1/plants/{id}/stream")
async def stream(socket: WebSocket, id: str, service: ServiceDep) -> None:
    async with accepted(socket, service) as wire:
        check_room(service)
        query, plant = read_query(StreamQuery, socket), service.plant(id)
        _check(query, plant)
        view = View(plant.status(), query.truth, query.channels)
        peer = None
        if query.role == "controller" and not plant.ended:
            peer = RemotePeer.join(
                plant, query.name, query.key, query.writes.split(",") if query.writes else []
            )
        subscriber = Subscriber(
            service.settings.max_backlog_bytes, controller=peer.id if peer else None, readings=query.readings
        )
        first = plant.feed.sample if query.since is None else query.since
        hello = {
            "type": "hello",
            "protocol": PROTOCOL,
            "plant": plant.status().model_dump(),
            "channels": view.channels,
            "units": view.units,
            "notices": plant.feed.notices,
        }
        if peer is not None:
            peer.subscriber = subscriber
            hello |= {"controller": peer.id, "awaited": peer.awaited, "taken": peer.taken}
        if peer is None or not peer.holds_plant:
            plant.feed.subscribe(subscriber, query.since, query.notices_since)
        else:
            # In lockstep it can be owed only the block that the plant is waiting on.
            plant.feed.subscribe(subscriber, None, query.notices_since)
            if peer.awaited is not None and peer.latest is not None:
                first = peer.latest.block.start if query.since is None else first
                if peer.latest.block.stop > first:
                    subscriber.put(peer.latest)
        sender = _Sender(plant, wire, query, view, first)
        try:
            await wire.send(dumps(hello))
            await until_first(_listen(wire, subscriber, peer), _speak(sender, subscriber, peer))
        finally:
            plant.feed.unsubscribe(subscriber)
            if peer is not None:
                peer.lose(subscriber, wire.close_code, wire.close_reason)
