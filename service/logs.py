"""Structured logs: one JSON object a line, written off the event loop, with no token in them."""

import contextlib
import datetime
import json
import logging
import logging.handlers
import queue
import sys
from collections.abc import Iterator
from urllib.parse import quote

from optoloop.service.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_BACKLOG = 10_000


class _JsonLines(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        self._secrets = {form for each in secrets for form in (json.dumps(each)[1:-1], quote(each, safe=""))}

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        entry = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        line = json.dumps(entry, default=str)
        for secret in self._secrets:
            line = line.replace(secret, "[token]")
        return line


class _Dropping(logging.handlers.QueueHandler):
    """A stalled terminal loses log lines rather than stalling the plants."""

    def enqueue(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self.queue.put_nowait(record)


@contextlib.contextmanager
def structured_logs(settings: Settings) -> Iterator[None]:
    lines: queue.Queue[logging.LogRecord] = queue.Queue(_BACKLOG)
    handler = _Dropping(lines)
    tokens = [
        token.get_secret_value() for token in (settings.token, settings.read_token) if token is not None
    ]
    handler.setFormatter(_JsonLines(tokens))
    # uvicorn's own lower levels would print each websocket's address, which can hold a token.
    levels = {
        "optoloop": settings.log_level.upper(),
        **dict.fromkeys(("uvicorn", "asyncio", "py.warnings"), "WARNING"),
    }
    logging.captureWarnings(True)
    for name, level in levels.items():
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
    listener = logging.handlers.QueueListener(lines, logging.StreamHandler(sys.stderr))
    listener.start()
    try:
        yield
    finally:
        with contextlib.suppress(queue.Full):
            listener.stop()
