"""A clock that moves only when told, and only once the daemon has nothing left to do."""

import threading


class LockstepClock:
    """However slow the machine, every cycle and every negotiation finishes within its simulated instant."""

    def __init__(self, start_s: float, threads: int) -> None:
        self._now_s = start_s
        self._threads = threads
        self._changed = threading.Condition()
        self._sleepers: dict[int, tuple[threading.Event, float]] = {}

    def now(self) -> float:
        return self._now_s

    def monotonic(self) -> float:
        return self._now_s

    def wait(self, event: threading.Event, seconds: float) -> bool:
        until_s = self._now_s + seconds
        with self._changed:
            self._sleepers[threading.get_ident()] = (event, until_s)
            self._changed.notify_all()
            while not event.is_set() and self._now_s < until_s:
                self._changed.wait(0.02)  # an event cannot wake a condition
            del self._sleepers[threading.get_ident()]
        return event.is_set()

    def advance_to(self, instant_s: float) -> None:
        with self._changed:
            self._now_s = instant_s
            self._changed.notify_all()

    def wait_until_idle(self) -> None:
        """Return once every thread is asleep with no reason to wake."""
        with self._changed:
            self._changed.wait_for(self._idle)

    def _idle(self) -> bool:
        asleep = [not event.is_set() and self._now_s < until_s for event, until_s in self._sleepers.values()]
        return sum(asleep) == self._threads
