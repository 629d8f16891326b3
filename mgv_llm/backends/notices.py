"""Warnings that are given once, however many calls run into their cause."""

import logging
from threading import Lock

log = logging.getLogger(__name__)


class Notices:
    def __init__(self, prefix: str = "") -> None:
        self._prefix, self._lock = prefix, Lock()
        self._told: set[str] = set()

    def once(self, message: str, topic: str | None = None) -> None:
        with self._lock:
            if (topic or message) not in self._told:
                self._told.add(topic or message)
                log.warning("%s%s", self._prefix, message)
