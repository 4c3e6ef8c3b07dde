"""uvicorn's websocket protocol, made fair: one client's burst is parsed a little at a time."""

import asyncio
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

# About a dozen of the smallest updates.
_SLICE_BYTES = 512


class FairProtocol(WebSocketsSansIOProtocol):
    """One read can hold thousands of messages, and parsing them all at once would stall every plant."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._unparsed = bytearray()
        self._slice = _SLICE_BYTES
        self._loss: tuple[Exception | None] | None = None

    def data_received(self, data: bytes) -> None:
        if self._unparsed:
            self._unparsed += data
            self.transport.pause_reading()
        elif len(data) <= _SLICE_BYTES or not self.handshake_complete:
            super().data_received(data)
        else:
            self._unparsed += data
            self._parse_slice()

    def _parse_slice(self) -> None:
        piece = bytes(self._unparsed[: self._slice])
        del self._unparsed[: self._slice]
        waiting = self.queue.qsize()
        super().data_received(piece)
        # A slice that completes no message is inside a long one, which is cheap to parse.
        self._slice = min(self._slice * 4, 2**16) if self.queue.qsize() == waiting else _SLICE_BYTES
        if self.close_sent and self.conn.close_rcvd is None and self.conn.parser_exc is not None:
            self._unparsed.clear()
        if self._unparsed:
            asyncio.get_running_loop().call_soon(self._parse_slice)
        elif self._loss is not None:
            super().connection_lost(*self._loss)
        elif not self.read_paused and not self.transport.is_closing():
            self.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._unparsed:
            self._loss = (exc,)
        else:
            super().connection_lost(exc)
