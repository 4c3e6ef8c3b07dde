"""Holds back announced updates until they have landed, since a safety stop can still cancel one."""

from collections.abc import Iterable
from typing import Any

Message = dict[str, Any]
_SWITCHES = ("emergency_stop", "released")


class Landings:
    def __init__(self, stopped: bool) -> None:
        #: During an emergency stop, controllers' updates are answered with the held values, and never land.
        self._stopped = stopped
        self._recalling = True
        self._queued: list[Message] = []
        #: The controllers whose parameters go safe, by the sample on which they do; None for all.
        self._going_safe: dict[int, set[str | None]] = {}

    def __len__(self) -> int:
        return len(self._queued)

    def before(self, sample: int, notices: Iterable[Message]) -> list[Message]:
        """Takes the next notices, in order. Gives the `applied` ones that have landed before `sample`."""
        if self._recalling:
            # The first notices reach into the past, when the stop may have stood otherwise.
            notices, self._recalling = list(notices), False
            switches = [each["kind"] for each in notices if each.get("kind") in _SWITCHES]
            self._stopped = switches[0] == "released" if switches else self._stopped
        for notice in notices:
            if notice["type"] == "applied":
                if self._stopped and notice["by"] is not None:
                    continue
                if notice["by"] is None and notice["at"] in self._going_safe:
                    self._cancel_overridden(notice)
                self._queued.append(notice)
            elif notice.get("kind") == "released":
                self._stopped = False
            elif notice.get("kind") == "emergency_stop":
                self._stopped = True
                self._queued = [each for each in self._queued if each["at"] < notice["sample"]]
            elif notice.get("kind") == "safe_value":
                self._going_safe.setdefault(notice["sample"], set()).add(notice["controller"])
        landed = [each for each in self._queued if each["at"] < sample]
        self._queued = [each for each in self._queued if each["at"] >= sample]
        self._going_safe = {at: who for at, who in self._going_safe.items() if at >= sample}
        return landed

    def _cancel_overridden(self, safe: Message) -> None:
        for index, each in enumerate(self._queued):
            if each["at"] >= safe["at"] and self._going_safe[safe["at"]] & {each["by"], None}:
                kept = {name: value for name, value in each["set"].items() if name not in safe["set"]}
                self._queued[index] = each | {"set": kept}
