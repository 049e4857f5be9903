"""A demand charge as the planner sees it: a price on the billing month's highest mean import."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Mask


class ChargeKey(NamedTuple):
    name: str
    month_start_s: float


@dataclass(frozen=True, kw_only=True)
class DemandCharge:
    """One charge in one billing month. Near a month's end the planner is given the next month's too."""

    name: str
    price_per_mw: float  # of one more MW of peak, for the month
    paid_mw: float  # import up to here is free: the month's peak so far, or a ratchet's floor
    window_s: float  # import is averaged over clock intervals of this length
    month_start_s: float
    month_end_s: float
    spans_s: tuple[tuple[float, float], ...]  # the month's times in which import counts, in order
    ratchet_price_per_mw: float = 0.0  # what that MW is expected to add to later months' bills

    @property
    def key(self) -> ChargeKey:
        return ChargeKey(self.name, self.month_start_s)

    @property
    def whole_price_per_mw(self) -> float:
        return self.price_per_mw + self.ratchet_price_per_mw

    def counts(self, instants_s: Floats) -> Mask:
        counted: Mask = np.searchsorted(np.ravel(self.spans_s), instants_s, side="right") % 2 == 1
        return counted

    def applies(self, start_s: float, end_s: float) -> bool:
        """In any part of the interval."""
        begun = bisect_left(self.spans_s, (end_s,))
        return begun > 0 and start_s < self.spans_s[begun - 1][1]
