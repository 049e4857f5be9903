"""The slots that a site remembers, for its policy to learn from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats
from drivers.units import DAY_S

HISTORY_DAYS = 28
SHORTEST_USUAL_SLOT_S = 300  # shorter ones are for tests, and must not multiply the work


class SlotRecord(NamedTuple):
    """A past slot as it turned out, in means over the slot. None is a value that was not known."""

    start_s: float
    slot_s: float
    buy_price: float | None = None
    sell_price: float | None = None
    renewable_mw: float | None = None  # available
    demand_servers: float | None = None  # at the hosted front ends, together
    arrived_servers: float | None = None  # batch work of all classes: server-hours over the slot's hours
    load_mw: float | None = None  # metered
    busy_servers: float | None = None  # interactive and batch


_FIELDS = SlotRecord._fields


@dataclass(frozen=True, eq=False)
class History:
    """The latest records, in the order in which they ran. They may leave gaps and mix slot lengths.

    It has its full size from the start, with blanks for the slots that have not run. Arrays that grew with every slot
    would leave megabytes of holes in the heap, since numpy holds on to small buffers of each size that it has seen.
    """

    _table: Floats  # a row for each field

    @classmethod
    def of(cls, records: Iterable[SlotRecord], slot_s: float) -> "History":
        size = slots_kept(slot_s)
        given = np.fromiter(records, (float, len(_FIELDS)))
        return cls(np.vstack([np.full((size, len(_FIELDS)), np.nan), given])[-size:].T.copy())

    def plus(self, record: SlotRecord) -> "History":
        """In place of the one that ran first."""
        return History(np.column_stack([self._table[:, 1:], np.array(record, float)]))

    def before(self, instant_s: float) -> "History":
        """The HISTORY_DAYS up to an instant, oldest first even if the clock has stepped.

        All other slots become blanks of no length at the start of those days.
        """
        starts_s, since_s = self._table[0], instant_s - HISTORY_DAYS * DAY_S
        blank = np.array(SlotRecord(start_s=since_s, slot_s=0.0), float)[:, None]
        table = np.where((since_s <= starts_s) & (starts_s < instant_s), self._table, blank)
        return History(table[:, np.argsort(table[0], kind="stable")])

    def series(self, *names: str) -> Floats:
        """A row for each of these fields of a record, with NaN for what was not known."""
        return self._table[[_FIELDS.index(name) for name in names]]


def slots_kept(slot_s: float) -> int:
    return math.ceil(HISTORY_DAYS * DAY_S / max(slot_s, SHORTEST_USUAL_SLOT_S))
