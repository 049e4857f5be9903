"""Everything that a utility charges for, whether a config or an OpenEI record states it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats, Indices
from controller.billing.calendar import MINUTES_PER_DAY, WEEK_SHAPE, BillingMonth, TariffCalendar

Peaks: TypeAlias = Mapping[str, Mapping[str, float]]
"""MW, by billing month and charge."""

MAX_PERIODS = 250


@dataclass(frozen=True)
class WeekSchedule:
    """A small number for each minute of each month's week."""

    table: bytes = field(repr=False)

    @classmethod
    def of(cls, table: NDArray[np.generic] | int) -> "WeekSchedule":
        return cls(np.broadcast_to(table, WEEK_SHAPE).astype(np.uint8).tobytes())

    def at(self, positions: Indices) -> NDArray[np.uint8]:
        return np.frombuffer(self.table, np.uint8)[positions]

    def by_month(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.table, np.uint8).reshape(WEEK_SHAPE)

    @cached_property
    def step_s(self) -> int:
        """Nothing changes within a step. Offsets from UTC and clock changes fall on quarter hours."""
        days = self.by_month().reshape(-1, MINUTES_PER_DAY)
        changes = np.flatnonzero((days[:, 1:] != days[:, :-1]).any(axis=0)) + 1
        return 60 * math.gcd(15, *changes.tolist())


@dataclass(frozen=True)
class Tiers:
    """A price that changes with the amount. Each price applies to the part above its bound; the first bound is 0."""

    bounds: tuple[float, ...] = (0.0,)
    prices: tuple[float, ...] = (0.0,)

    def cost(self, amount: float) -> float:
        tiers = zip(self.bounds, (*self.bounds[1:], math.inf), self.prices, strict=True)
        return sum(price * max(min(amount, upper) - lower, 0.0) for lower, upper, price in tiers)

    def marginal(self, amount: float) -> float:
        return self.prices[sum(amount >= bound for bound in self.bounds[1:])]


@dataclass(frozen=True)
class MonthlyUse:
    energy_mwh: float
    billed_mw: float
    days: float


@dataclass(frozen=True)
class EnergyTiers:
    """What a period's price gains or loses per MWh as the whole month's energy grows."""

    adders: Tiers = Tiers()
    per_mw: bool = False  # the bounds are in hours, to be multiplied by the billed demand
    daily: bool = False

    def mean_adder(self, use: MonthlyUse) -> float:
        amount = self._amount(use)
        return self.adders.cost(amount) / amount if amount > 0 else 0.0

    def marginal_adder(self, use: MonthlyUse | None) -> float:
        """Until its use is known, a data centre is taken to be in the last tier."""
        return self.adders.marginal(self._amount(use) if use else math.inf)

    def _amount(self, use: MonthlyUse) -> float:
        scale = (use.billed_mw if self.per_mw else 1.0) * (use.days if self.daily else 1.0)
        return use.energy_mwh / scale if scale > 0 else 0.0


@dataclass(frozen=True)
class EnergyRates:
    schedule: WeekSchedule  # the period that applies
    prices: tuple[float, ...]  # per MWh in the first tier, by period
    tiers: tuple[EnergyTiers, ...]  # by period


@dataclass(frozen=True)
class Ratchet:
    """Billed demand is at least a share of each recent month's peak."""

    shares: tuple[float, ...] = ()  # by the calendar month of the earlier peak
    lookback_months: int = 0


@dataclass(frozen=True, kw_only=True)
class DemandRate:
    name: str
    schedule: WeekSchedule  # 1 where import counts
    tiers: tuple[Tiers, ...]  # per MW, by calendar month
    window_s: float = 900.0
    ratchet: Ratchet = Ratchet()

    def billed_mw(self, month: BillingMonth, peaks: Peaks) -> float:
        earlier = (month.earlier(back) for back in range(1, self.ratchet.lookback_months + 1))
        floors = (self.ratchet.shares[day.month - 1] * self.peak_mw(peaks, f"{day:%Y-%m}") for day in earlier)
        return max((self.peak_mw(peaks, month.name), *floors))

    def cost(self, month: BillingMonth, billed_mw: float) -> float:
        return sum(share * self.tiers[number].cost(billed_mw) for number, share in month.calendar_shares.items())

    def in_season(self, month: BillingMonth) -> bool:
        return any(any(self.tiers[number].prices) for number in month.calendar_shares)

    def marginal_price(self, month: BillingMonth, billed_mw: float) -> float:
        return sum(share * self.tiers[number].marginal(billed_mw) for number, share in month.calendar_shares.items())

    def peak_mw(self, peaks: Peaks, month: str) -> float:
        return peaks.get(month, {}).get(self.name, 0.0)


@dataclass(frozen=True)
class PeriodicCharge:
    per_month: float = 0.0
    per_day: float = 0.0

    def of(self, month: BillingMonth) -> float:
        return self.per_month + self.per_day * month.days


@dataclass(frozen=True, kw_only=True)
class Tariff:
    calendar: TariffCalendar
    energy: EnergyRates  # with prices from a market it has one period, and only its tiers count
    demand: tuple[DemandRate, ...] = ()
    fixed: PeriodicCharge = PeriodicCharge()
    minimum: PeriodicCharge = PeriodicCharge()
    yearly_minimum: float = 0.0
    given_peaks: Peaks = field(default_factory=dict)  # from before the site's own records
    corrected_peaks: Peaks = field(default_factory=dict)  # those of them that replace a wrongly measured one
    name: str = ""
    left_out: tuple[str, ...] = ()  # what the source states and a bill from it lacks

    @cached_property
    def tiered(self) -> bool:
        return any(len(tiers.adders.bounds) > 1 for tiers in self.energy.tiers)

    def periods(self, instants_s: Floats) -> NDArray[np.uint8]:
        return self.energy.schedule.at(self.calendar.positions(instants_s))

    def energy_prices(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """The starts of steps that cover the span, and their prices in the first tier."""
        step_s = self.energy.schedule.step_s
        starts_s = np.arange(start_s // step_s * step_s, end_s, step_s, dtype=float)
        return starts_s, np.array(self.energy.prices)[self.periods(starts_s)]

    def marginal_adders(self, instants_s: Floats, use: MonthlyUse | None) -> Floats:
        """What the tier in which the month will end adds to the price at each instant."""
        return np.array([tiers.marginal_adder(use) for tiers in self.energy.tiers])[self.periods(instants_s)]

    def with_given(self, peaks: Peaks) -> Peaks:
        """The higher of each peak that was measured and that was given."""
        merged = {month: dict(each) for month, each in peaks.items()}
        for month, given in self.given_peaks.items():
            known = merged.setdefault(month, {})
            known.update({name: max(peak_mw, known.get(name, 0.0)) for name, peak_mw in given.items()})
        return merged

    def demand_cost(self, month: BillingMonth, peaks: Peaks) -> float:
        return sum(rate.cost(month, rate.billed_mw(month, peaks)) for rate in self.demand)
