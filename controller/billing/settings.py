"""A tariff as a config writes it."""

import math
import re
from calendar import month_name
from collections.abc import Sequence
from datetime import date, time
from functools import partial
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.billing.calendar import MINUTES_PER_DAY, Holiday
from controller.tables.times import clock_reading
from drivers.inputs.quantities import Fraction, MegawattHours, Megawatts, Seconds
from drivers.inputs.sections import Name, Section
from drivers.units import HOUR_S

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = tuple(name.lower() for name in month_name[1:])
_WEEKS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "last": -1}


def _positions(names: Sequence[str], example: str, given: object) -> frozenset[int]:
    """Read "mon-fri, sun" or a list of such. A range may wrap, as "nov-feb" does."""
    chosen: set[int] = set()
    for item in given if isinstance(given, list) else str(given).split(","):
        words = [word.strip().lower() for word in str(item).replace("–", "-").split("-")]
        ends = [index for word in words for index, name in enumerate(names) if len(word) > 2 and name.startswith(word)]
        if len(ends) != len(words) or len(ends) > 2:
            raise ValueError(f'expected names or ranges such as "{example}"')
        chosen.update((ends[0] + step) % len(names) for step in range((ends[-1] - ends[0]) % len(names) + 1))
    return frozenset(chosen)


def _minute_of_day(given: object) -> int:
    seconds, offset_s = clock_reading(given.isoformat() if isinstance(given, time) else str(given))
    if seconds % 60 != 0 or not math.isnan(offset_s):
        raise ValueError('expected a time of day such as "07:30"')
    return int(seconds // 60)


def _holiday(given: object) -> Holiday:
    text = str(given).strip().lower()
    try:
        if rule := re.fullmatch(r"(\w+) (\w+) (?:of|in) (\w+)", text):
            (weekday,), (month,) = _positions(DAYS, "", rule[2]), _positions(MONTHS, "", rule[3])
            return Holiday(month + 1, weekday=weekday, week=_WEEKS[rule[1]])
        if yearly := re.fullmatch(r"([a-z]+) (\d\d?)", text):
            (month,) = _positions(MONTHS, "", yearly[1])
            return Holiday(month + 1, date(2000, month + 1, int(yearly[2])).day)
        day = date.fromisoformat(text)
    except (KeyError, ValueError):
        raise ValueError('expected a day such as "2026-07-03", "dec 25" or "last monday of may"') from None
    return Holiday(day.month, day.day, day.year)


_MinuteOfDay = Annotated[int, BeforeValidator(_minute_of_day)]
_Months = Annotated[frozenset[int], BeforeValidator(partial(_positions, MONTHS, "jun-sep"))]
_PricePerKw = Annotated[float, Field(ge=0, le=1e6)]
HolidayText = Annotated[Holiday, PlainValidator(_holiday)]


class TimeOfUse(Section):
    days: Annotated[frozenset[int], BeforeValidator(partial(_positions, DAYS, "mon-fri"))] | None = None
    """Such as "mon-fri" or "sat, sun". Every day, unless set."""
    months: _Months | None = None
    """Such as "jun-sep". Every month, unless set."""
    start: _MinuteOfDay = Field(default=0)
    """The time of day at which it begins, such as "07:00"."""
    end: _MinuteOfDay = Field(default=0)
    """The time of day at which it ends. One before the start means both ends of each chosen day."""

    def week(self) -> NDArray[np.bool_]:
        """Where it applies, by month, day and minute."""
        minute = np.arange(MINUTES_PER_DAY)
        started, unfinished = minute >= self.start, minute < self.end
        hours = started & unfinished if self.start < self.end else started | unfinished
        months = np.array([self.months is None or month in self.months for month in range(12)])
        days = np.array([self.days is None or day in self.days for day in range(7)])
        covered: NDArray[np.bool_] = months[:, None, None] & days[:, None] & hours
        return covered


class TariffPeriod(TimeOfUse):
    """A price and when it applies."""

    price: float
    """Per MWh."""


class EnergyTier(Section):
    """A change of price once a billing month's energy passes a bound."""

    above_mwh: Annotated[MegawattHours, Field(gt=0)]
    """The month's import from which it applies."""
    adder: float
    """Added to the price per MWh from there on. A discount is negative."""


class DemandTier(Section):
    """Another price for the part of a peak above a bound."""

    above_mw: Annotated[Megawatts, Field(gt=0)]
    """The bound."""
    price_per_kw: _PricePerKw
    """The price of that part."""


class DemandPeriod(TimeOfUse):
    """A demand charge. Entries of one name share a peak, so a charge can have several seasons or spans of hours."""

    name: Name = "flat"
    """Names the charge in metrics and reports."""
    price_per_kw: _PricePerKw
    """What each kW of the billing month's peak costs."""
    tiers: tuple[DemandTier, ...] = ()
    """Other prices for higher parts of the peak."""
    window_s: Annotated[Seconds, Field(ge=1)] = 900.0
    """Import is averaged over clock intervals of this length."""
    ratchet: Fraction = 0.0
    """Billed demand is at least this share of the highest earlier peak."""
    ratchet_lookback: int = Field(default=11, ge=1, le=36)
    """How many earlier months the ratchet looks at."""
    ratchet_months: _Months | None = None
    """Only these months' peaks set the ratchet, such as "jun-sep"."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if HOUR_S % self.window_s or self.window_s % 1:
            raise ValueError("window must divide an hour, as 15, 30 and 60 min do")
        if any(upper.above_mw <= lower.above_mw for lower, upper in pairwise(self.tiers)):
            raise ValueError("each tier must begin above the one before")
        if not self.ratchet and self.model_fields_set & {"ratchet_lookback", "ratchet_months"}:
            raise ValueError('ratchet_lookback and ratchet_months need a ratchet, such as "80 %"')
        return self


class KnownPeak(Section):
    """A peak from before emsd watched the meter, as the utility's bill or portal shows it."""

    month: Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
    """The month in which the billing period began, such as "2026-07"."""
    charge: str | None = None
    """The demand charge's name, if there are several."""
    power_mw: Megawatts
    """The peak."""
    replaces_measured: bool = False
    """Take it in place of the peak that emsd has measured so far, and not only if it is higher."""
