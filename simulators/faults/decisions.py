"""What a load balancer and a batch worker know of one site's decisions."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from simulators.faults.layout import WORKED_CLASS
from simulators.faults.moments import Routing

KEPT_SLOTS = 16


class Heard:
    """Through one channel. One thread writes; any may read."""

    def __init__(self) -> None:
        self.weights: Mapping[float, Mapping[str, float]] = {}  # by the start of their slot
        self._routing: Routing | None = None
        self._batch = (0.0, 0.0)

    def take_routing(self, message: Mapping[str, Any]) -> Routing:
        start_s = _instant(message["slot_start"])
        others = [each for each in self.weights.items() if each[0] != start_s]
        self.weights = dict([*others[-KEPT_SLOTS:], (start_s, message["weights"])])
        self._routing = Routing(start_s, _instant(message["valid_until"]), message["weights"])
        return self._routing

    def take_batch(self, name: str, message: Mapping[str, Any]) -> None:
        if name == WORKED_CLASS:
            self._batch = (_instant(message["valid_until"]), message["run_servers"])

    def take_nothing(self) -> None:
        """The daemon was asked, and has no valid decision."""
        self._routing, self._batch = None, (0.0, 0.0)

    def in_force(self, clock_s: float) -> Routing | None:
        routing = self._routing
        return routing if routing and clock_s < routing.valid_until_s else None

    def batch_servers(self, clock_s: float) -> float:
        until_s, servers = self._batch
        return servers if clock_s < until_s else 0.0


def _instant(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
