"""What a site knows when it plans: the present, and the slots that it remembers."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from controller.scheduling.queues import BatchQueue
from drivers.units import HOUR_S

HISTORY_DAYS = 28


@dataclass(frozen=True, kw_only=True)
class Observation:
    start_s: float
    slot_s: float
    buy_price: float
    sell_price: float
    future_buy_prices: tuple[float, ...] = ()  # published for the slots after this one, up to the first gap
    future_sell_prices: tuple[float, ...] = ()  # the same; estimated from the buy price where they are missing
    renewable_mw: float = 0.0  # available
    stored_mwh: float | None = None  # measured; without it the battery rests
    generator_mw: float = 0.0  # its present output
    queues: Mapping[str, BatchQueue] = field(default_factory=dict)  # by class; a missing one is empty
    demand_servers: Mapping[str, float] = field(default_factory=dict)  # by front end that this site hosts
    islanded: bool = False

    # The metered load and the servers that are busy meanwhile. They correct the idle term, ahead of the history.
    load_mw: float | None = None
    busy_servers: float = 0.0

    # For solving again in mid-slot: the time left, and the servers that each class was already allowed to run.
    # The dispatch then takes exactly those, so keep the first plan's dropped work. Without `batch_running`,
    # batch work is decided anew, and the queues must be net of what the slot has taken so far.
    remaining_s: float | None = None
    batch_running: tuple[float, ...] | None = None

    @property
    def hours(self) -> float:
        """How long the plan will be followed."""
        seconds = self.slot_s if self.remaining_s is None else self.remaining_s
        return min(max(seconds, self.slot_s / 1000), self.slot_s) / HOUR_S


@dataclass(frozen=True, kw_only=True)
class SlotRecord:
    """A past slot as it turned out, in means over the slot. None is a value that was not known.

    A history is these, oldest first, for up to HISTORY_DAYS. It may have gaps and mix slot lengths.
    """

    start_s: float
    slot_s: float
    buy_price: float | None = None
    sell_price: float | None = None
    renewable_mw: float | None = None  # available
    demand_servers: float | None = None  # at the hosted front ends, together
    arrived_servers: float | None = None  # batch work of all classes: server-hours over the slot's hours
    load_mw: float | None = None  # metered
    busy_servers: float | None = None  # interactive and batch

    @cached_property
    def packed(self) -> bytes:
        """The fields up to `arrived_servers` as doubles, NaN for None. A forecast reads thousands in every slot."""
        prices, amounts = (
            (self.buy_price, self.sell_price),
            (self.renewable_mw, self.demand_servers, self.arrived_servers),
        )
        values = (self.start_s, self.slot_s, *prices, *amounts)
        return array("d", (math.nan if value is None else value for value in values)).tobytes()
