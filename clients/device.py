"""The device's side of an `external` plant."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import orjson
from numpy.typing import ArrayLike

from optoloop.clients._errors import refusal, unreachable
from optoloop.clients._session import End
from optoloop.clients._socket import CONNECT_S, Socket
from optoloop.errors import InvalidInput
from optoloop.params import parse
from optoloop.protocol import frames
from optoloop.protocol.device import Declare
from optoloop.protocol.messages import dumps
from optoloop.protocol.status import Status

if TYPE_CHECKING:
    from optoloop.clients.rest import Client

_DECLARE_S = 300.0


class Device:
    """Turns equipment into a plant: `push` its samples, and give it `values`.

    `values` go safe by themselves when the plant ends, or the service is lost or falls silent. Each
    parameter is a mapping with any of `initial`, `min`, `max`, `safe`, `light`, `max_dose`, `dose_window_s`,
    `unit` and `description`. `stimuli` tells controllers what the equipment generates from
    them. Further keywords are fields of the plant's spec.
    """

    def __init__(
        self,
        client: "Client",
        *,
        channels: Sequence[str],
        rate_hz: float,
        units: Sequence[str] | None = None,
        parameters: Mapping[str, Mapping[str, Any]] | None = None,
        stimuli: Mapping[str, Mapping[str, Any]] | None = None,
        interval: float | None = None,
        time_unit: str = "",
        **spec: Any,
    ) -> None:
        signal = {"channels": channels, "units": units, "rate_hz": rate_hz, "interval": interval}
        actuators = {"parameters": parameters or {}, "stimuli": stimuli or {}}
        declare = parse(Declare, signal | actuators | {"time_unit": time_unit, "spec": spec})
        #: What the equipment should be set to now.
        self.values = {name: each.initial for name, each in declare.parameters.items()}
        #: Why the plant ended, once it has.
        self.end: End | None = None
        self._safe = declare.safe_values()
        self._url = client.url
        self._channels = len(declare.channels)
        self._seq = self._sent = 0
        self._ready_at: int | None = None
        self._unheard_since: float | None = None
        try:
            self._socket = Socket(client._address, client._address.socket_url("/v1/devices", {}))
        except OSError as error:
            raise unreachable(client.url, error) from error
        with self._safely():
            self._socket.send([dumps(declare.model_dump())])
            status = Status.model_validate(self._hear(_DECLARE_S)["plant"])
        self.plant = client.plant(status.id)
        self._lockstep = status.clock["mode"] == "lockstep"
        self._watchdog_s: float = spec.get("watchdog_s", 1.0)

    @contextlib.contextmanager
    def _safely(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._stop(End("failed", str(error)))
            if isinstance(error, OSError):
                raise unreachable(self._url, error) from error
            raise

    def _stop(self, end: End) -> None:
        self.values.update(self._safe)
        self.end = self.end or end
        self._socket.abort()

    def _hear(self, timeout_s: float | None) -> dict[str, Any]:
        message: dict[str, Any] = orjson.loads(self._socket.receive(timeout_s))
        self._unheard_since = None
        match message["type"]:
            case "update":
                self.values.update(message["set"])
            case "ready":
                self._ready_at = message["sample"]
            case "error":
                raise refusal(message["code"], message["detail"])
            case "end":
                self._stop(End(message["reason"], message["detail"]))
        return message

    def _hear_all(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            while self.end is None:
                self._hear(timeout_s)
                timeout_s = 0.0

    def poll(self, timeout_s: float = 0.0) -> dict[str, float]:
        """Take in any updates, waiting up to `timeout_s` for a message. Returns `values`."""
        with self._safely():
            self._hear_all(timeout_s)
        # The service acknowledges every frame, so silence means that it, or the network, has frozen.
        if self._unheard_since is not None and time.monotonic() - self._unheard_since > self._watchdog_s:
            with self._safely():
                raise ConnectionError(f"it was silent for {self._watchdog_s:g} s")
        return self.values

    def wait_until_ready(self) -> None:
        """Wait until the plant wants the next frame, which at first takes `wait_for` controllers."""
        with self._safely():
            while self.end is None and self._ready_at != self._sent:
                self._hear(None)

    def push(self, samples: ArrayLike) -> dict[str, float]:
        """Send the next samples, as (channels, samples). Returns `values`.

        In lockstep it waits for every controller's answer; otherwise it does not wait.
        """
        data = np.atleast_2d(np.asarray(samples, dtype=np.float64))
        if self._ready_at is None:
            self.wait_until_ready()
        if self.end is not None:
            return self.values
        with self._safely():
            if data.ndim != 2 or data.shape[0] != self._channels:
                raise InvalidInput(
                    f"Give samples of shape ({self._channels}, n), not {data.shape}.", "bad_frame"
                )
            # If the plant has just ended, reading says so.
            with contextlib.suppress(ConnectionError):
                self._socket.send([frames.encode_binary(self._seq, self._sent, data, time.time())])
        self._seq += 1
        self._sent += data.shape[1]
        if self._lockstep:
            self.wait_until_ready()
        else:
            self._unheard_since = self._unheard_since or time.monotonic()
        return self.poll()

    def close(self) -> None:
        """Finish the plant. `values` are safe afterwards."""
        with contextlib.suppress(OSError):
            if self.end is None:
                self._socket.send([dumps({"type": "end"})])
            while self.end is None:
                self._hear(CONNECT_S)
        self._stop(End("finished", ""))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, Exception):
            self._stop(End("failed", str(error)))
        self.close()
