"""Time as a dependency, so that simulated time can run in lock-step."""

import threading
import time
from datetime import UTC, datetime
from typing import Protocol


class Clock(Protocol):
    """The site's time. Network time-outs don't use it: a socket is as slow in a simulation as anywhere."""

    def now(self) -> float:
        """Seconds since the Unix epoch. It can step."""

    def monotonic(self) -> float:
        """Seconds for measuring durations."""

    def wait(self, event: threading.Event, seconds: float) -> bool:
        """Sleep until the event is set (True) or the time has passed. Only the cycle and the slot loop call this."""


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def wait(self, event: threading.Event, seconds: float) -> bool:
        return event.wait(max(seconds, 0))


def iso(instant_s: float) -> str:
    """An instant as every file and message writes it: 2024-03-29T23:00:00Z."""
    return datetime.fromtimestamp(instant_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
