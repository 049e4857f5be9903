"""Whether the daemons and brokers get the processor when they want it. Only Linux says; elsewhere they are taken to."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

WINDOW_S = 1.0
MOST_WAITING = 0.4  # of the time, for any one thread


class Starvation:
    def __init__(self) -> None:
        self._looked_s = time.monotonic()
        self._waited_s: dict[Path, float] = {}
        self._starved = False

    def holds(self, pids: Iterable[int]) -> bool:
        """Of the latest whole window."""
        if (window_s := time.monotonic() - self._looked_s) >= WINDOW_S:
            before, self._waited_s = self._waited_s, {}
            for pid in pids:
                self._read(pid)
            waits_s = (waited_s - before.get(thread, waited_s) for thread, waited_s in self._waited_s.items())
            self._starved = max(waits_s, default=0.0) > MOST_WAITING * window_s
            self._looked_s += window_s
        return self._starved

    def _read(self, pid: int) -> None:
        with suppress(OSError):
            for thread in Path(f"/proc/{pid}/task").iterdir():
                with suppress(OSError):  # it has just ended
                    self._waited_s[thread] = int((thread / "schedstat").read_text().split()[1]) / 1e9
