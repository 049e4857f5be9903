"""From a tariff and the peaks so far to the demand charges that a plan must reckon with."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from controller.billing.calendar import BillingMonth, TariffCalendar
from controller.billing.tariff import DemandRate, Peaks, Tariff
from controller.scheduling.demand import DemandCharge
from drivers.units import DAY_S

AHEAD_S = 2 * DAY_S


def demand_charges(
    tariff: Tariff, peaks: Peaks, now_s: float, expected_mw: float = 0.0, ahead_s: float = AHEAD_S
) -> tuple[DemandCharge, ...]:
    """This billing month's, and the next one's if it is near. `expected_mw` picks the tier until a peak is known."""
    peaks = tariff.with_given(peaks)
    charges = []
    for month in tariff.calendar.months(now_s, now_s + ahead_s) if tariff.demand else ():
        for rate in tariff.demand:
            paid_mw = rate.billed_mw(month, peaks)
            peak_mw = max(paid_mw, expected_mw)
            price = rate.marginal_price(month, peak_mw)
            later_price = _ratchet_price(tariff.calendar, rate, month, peaks, peak_mw)
            if price + later_price > 0 and (charge := _unpriced(tariff.calendar, rate, month)).spans_s:
                charges.append(replace(charge, price_per_mw=price, paid_mw=paid_mw, ratchet_price_per_mw=later_price))
    return tuple(charges)


def _ratchet_price(
    calendar: TariffCalendar, rate: DemandRate, month: BillingMonth, peaks: Peaks, peak_mw: float
) -> float:
    """Over the later months in which this month's peak would be the billed demand.

    Each is expected to peak as it did a year before or, where that is not known, as this one does.
    """
    if not rate.ratchet.lookback_months:
        return 0.0
    share, price = rate.ratchet.shares[month.first_day.month - 1], 0.0
    for later in islice(calendar.months(month.end_s, math.inf), rate.ratchet.lookback_months):
        own_mw = rate.peak_mw(peaks, f"{later.earlier(12):%Y-%m}") or peak_mw
        if share * peak_mw >= max(own_mw, rate.billed_mw(later, peaks)):
            price += share * rate.marginal_price(later, share * peak_mw)
    return price


@lru_cache(maxsize=32)
def _unpriced(calendar: TariffCalendar, rate: DemandRate, month: BillingMonth) -> DemandCharge:
    """A window counts if it begins within the charge's hours."""
    edges_s = np.append(np.arange(month.start_s, month.end_s, rate.window_s), month.end_s)
    counted = rate.schedule.at(calendar.positions(edges_s[:-1])).astype(int)
    changes_s = edges_s[np.flatnonzero(np.diff(counted, prepend=0, append=0))].tolist()
    return DemandCharge(
        name=rate.name,
        price_per_mw=0.0,
        paid_mw=0.0,
        window_s=rate.window_s,
        month_start_s=month.start_s,
        month_end_s=month.end_s,
        spans_s=tuple(zip(changes_s[::2], changes_s[1::2], strict=True)),
    )
