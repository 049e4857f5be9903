"""A record of OpenEI's Utility Rate Database, as a tariff. A missing key means that there is no such charge."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.billing.calendar import TariffCalendar
from controller.billing.tariff import (
    DemandRate,
    EnergyRates,
    EnergyTiers,
    PeriodicCharge,
    Ratchet,
    Tariff,
    Tiers,
    WeekSchedule,
)
from drivers.units import KW_PER_MW

MOST_PERIODS = 20  # times twelve months of fuel adjustments, they still fit a schedule's bytes

# Keys that describe a record, or say who may take the tariff, and change no amount.
_DESCRIPTIVE = re.compile(
    r"label|uri|revisions|approved|is_?default|eiaid|(start|end)date|latest_?update|supersede[sd].*|sector|servicetype"
    r"|description|source.*|country|phasewiring|voltage.*|peakkwh?(capacity|usage).*|.*comments|coincidentrateunit"
    r"|coincidentrateschedule"
)
_NOT_BILLED = {
    "demandreactivepowercharge": "the charge for reactive power",
    "coincidentratestructure": "the coincident-peak charge, since the utility's own peak is not known",
    "fixedchargeeaaddl": "the fixed charge for further meters",
    "energyattrs": "the further energy terms in its 'energyattrs'",
    "demandattrs": "the further demand terms in its 'demandattrs'",
    "fixedattrs": "the further fixed terms in its 'fixedattrs'",
    "dgrules": "its rule for exports, which are paid at prices.sell",
    "usenetmetering": "its rule for exports, which are paid at prices.sell",
}

_CHARGES_BY_UNIT = {
    "demandrateunit": {"demandratestructure"},
    "flatdemandunit": {"flatdemandstructure"},
    "demandunits": {"demandratestructure", "flatdemandstructure"},
}

_Amount = Annotated[float, Field(ge=-1e9, le=1e9)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Index = Annotated[int, Field(ge=0, lt=MOST_PERIODS)]
_Twelve = Field(min_length=12, max_length=12)
_Hours = Annotated[list[Annotated[list[_Index], Field(min_length=24, max_length=24)]], _Twelve]
_PerPeriod = Literal["$/month", "$/day", "$/year"]


class _Tier(BaseModel):
    model_config = ConfigDict(extra="forbid")

    rate: _Amount = 0.0
    adj: _Amount = 0.0
    sell: _Amount = 0.0
    max: Annotated[float, Field(gt=0)] | None = None


class _EnergyTier(_Tier):
    unit: Literal["kWh", "kWh daily", "kWh/kW", "kWh/kW daily"] | None = None


class _DemandTier(_Tier):
    unit: Literal["kW"] = "kW"


_DemandPeriods = Annotated[list[Annotated[list[_DemandTier], Field(min_length=1)]], Field(max_length=MOST_PERIODS)]


class _Record(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    name: str = ""
    utility: str = ""
    energyratestructure: Annotated[
        list[Annotated[list[_EnergyTier], Field(min_length=1)]], Field(max_length=MOST_PERIODS)
    ] = []
    energyweekdayschedule: _Hours | None = None
    energyweekendschedule: _Hours | None = None
    fueladjustmentsmonthly: Annotated[list[_Amount], _Twelve] = [0.0] * 12
    demandratestructure: _DemandPeriods = []
    demandweekdayschedule: _Hours | None = None
    demandweekendschedule: _Hours | None = None
    flatdemandstructure: _DemandPeriods = []
    flatdemandmonths: Annotated[list[_Index], _Twelve] | None = None
    demandunits: Literal["kW"] = "kW"
    demandrateunit: Literal["kW"] = "kW"
    flatdemandunit: Literal["kW"] = "kW"
    demandwindow: Literal[5, 10, 15, 20, 30, 60] = 15
    lookbackpercent: _Share = 0.0
    lookbackrange: Annotated[int, Field(ge=0, le=36)] = 0
    lookbackmonths: Annotated[list[bool], _Twelve] = [False] * 12
    demandratchetpercentage: Annotated[list[_Share], _Twelve] = [0.0] * 12
    fixedchargefirstmeter: _Amount | None = None
    fixedchargeunits: _PerPeriod = "$/month"
    fixedmonthlycharge: _Amount = 0.0
    mincharge: _Amount | None = None
    minchargeunits: _PerPeriod = "$/month"
    minmonthlycharge: _Amount = 0.0
    annualmincharge: _Amount = 0.0


def parse_urdb(text: str, calendar: TariffCalendar, energy: EnergyRates | None = None) -> Tariff:
    """Takes the API's answer, or the record in it. Raises ValueError, with the key that is at fault.

    `energy` takes the place of the record's energy prices and their tiers.
    """
    record = _record(text)
    left_out = list(_left_out(record))
    if energy and record.energyratestructure:
        left_out.append("its energy prices, which another source replaces (give any that you still pay as 'adder')")
    fixed, minimum = PeriodicCharge(record.fixedmonthlycharge), PeriodicCharge(record.minmonthlycharge)
    yearly_minimum = record.annualmincharge
    if record.fixedchargefirstmeter is not None:
        fixed = _periodic(record.fixedchargefirstmeter, record.fixedchargeunits)
    if record.mincharge is not None and record.minchargeunits == "$/year":
        yearly_minimum = record.mincharge
    elif record.mincharge is not None:
        minimum = _periodic(record.mincharge, record.minchargeunits)
    return Tariff(
        calendar=calendar,
        energy=energy or _energy(record),
        demand=tuple(replace(rate, window_s=60.0 * record.demandwindow) for rate in _demand(record)),
        fixed=fixed,
        minimum=minimum,
        yearly_minimum=yearly_minimum,
        name=", ".join(filter(None, (record.utility, record.name))),
        left_out=tuple(dict.fromkeys(left_out)),
    )


def _record(text: str) -> _Record:
    try:
        data: Any = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise ValueError("nested too deeply, or holds a number that is too long") from None
    if isinstance(data, dict) and "items" in data:
        data = data["items"]
    if isinstance(data, list):
        if len(data) != 1:
            raise ValueError(f"holds {len(data)} tariffs; download one by its label")
        data = data[0]
    if not isinstance(data, dict):
        raise ValueError("expected an OpenEI record")
    data = {key.lower(): value for key, value in data.items() if value not in (None, [], "", 0)}
    if "energyratestrux" in data:
        raise ValueError("is in the layout of the whole database's download; get the tariff from the API by its label")
    if not data.keys() & {"energyratestructure", "demandratestructure", "flatdemandstructure"}:
        raise ValueError("has no energyratestructure and no demand charge; expected an OpenEI record")
    for unit, charges in _CHARGES_BY_UNIT.items():
        if not data.keys() & charges:
            data.pop(unit, None)
    try:
        return _Record.model_validate(data)
    except ValidationError as error:
        details = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.40}" for part in details["loc"])
        got = f", got {details['input']!r:.40}" if isinstance(details["input"], str | int | float) else ""
        raise ValueError(f"{place[1:]}: {details['msg'].replace('Input should be', 'can only bill')}{got}") from None


def _periodic(amount: float, unit: str) -> PeriodicCharge:
    if unit == "$/day":
        return PeriodicCharge(per_day=amount)
    return PeriodicCharge(amount / 12 if unit == "$/year" else amount)


def _tiers(place: str, tiers: "list[_EnergyTier] | list[_DemandTier]", bound_scale: float) -> Tiers:
    bounds = (0.0, *((tier.max or 0.0) * bound_scale for tier in tiers[:-1]))
    if any(upper <= lower for lower, upper in pairwise(bounds)):
        raise ValueError(f"{place}: each tier but the last needs a 'max' above the one before")
    return Tiers(bounds, tuple((tier.rate + tier.adj) * KW_PER_MW for tier in tiers))


def _week(key: str, weekday: list[list[int]] | None, weekend: list[list[int]] | None, periods: int) -> NDArray[np.intp]:
    if weekday is None or weekend is None:
        raise ValueError(f"{key}ratestructure needs {key}weekdayschedule and {key}weekendschedule")
    hours = np.stack([np.array(weekday)] * 5 + [np.array(weekend)] * 2, axis=1)
    if hours.max() >= periods:
        raise ValueError(f"a schedule names period {hours.max()}, but {key}ratestructure ends at {periods - 1}")
    return np.repeat(hours, 60, axis=2)


def _energy(record: _Record) -> EnergyRates:
    if not record.energyratestructure:
        raise ValueError(
            "has no energyratestructure, as a tariff for delivery alone has none;"
            " give your supplier's prices beside it, with fixed, tariff, file, url or mqtt"
        )
    prices, tiers = [], []
    for number, period in enumerate(record.energyratestructure):
        place = f"energyratestructure[{number}]"
        units = {tier.unit for tier in period if tier.max and tier.unit} or {period[0].unit or "kWh"}
        if len(units) > 1:
            raise ValueError(f"{place}: tiers that mix {' and '.join(sorted(units))} cannot be billed")
        unit = units.pop()
        whole = _tiers(place, period, 1.0 if "/kW" in unit else 1 / KW_PER_MW)
        adders = replace(whole, prices=tuple(price - whole.prices[0] for price in whole.prices))
        prices.append(whole.prices[0])
        tiers.append(EnergyTiers(adders, per_mw="/kW" in unit, daily="daily" in unit))
    week = _week("energy", record.energyweekdayschedule, record.energyweekendschedule, len(prices))
    # A fuel adjustment gives each month its own copy of the periods.
    return EnergyRates(
        WeekSchedule.of(week + len(prices) * np.arange(12)[:, None, None]),
        tuple(price + fuel * KW_PER_MW for fuel in record.fueladjustmentsmonthly for price in prices),
        tuple(tiers) * 12,
    )


def _demand(record: _Record) -> Iterator[DemandRate]:
    if structure := record.flatdemandstructure:
        months = record.flatdemandmonths or ([0] * 12 if len(structure) == 1 else None)
        if months is None or max(months) >= len(structure):
            raise ValueError("flatdemandmonths must name a period of flatdemandstructure for each month")
        tiers = tuple(_tiers(f"flatdemandstructure[{each}]", structure[each], 1 / KW_PER_MW) for each in months)
        yield DemandRate(name="flat", schedule=WeekSchedule.of(1), tiers=tiers, ratchet=_ratchet(record))
    if structure := record.demandratestructure:
        week = _week("demand", record.demandweekdayschedule, record.demandweekendschedule, len(structure))
        for number, period in enumerate(structure):
            prices, counted = _tiers(f"demandratestructure[{number}]", period, 1 / KW_PER_MW), week == number
            if any(prices.prices) and counted.any():
                tiers = tuple(prices if month.any() else Tiers() for month in counted)
                yield DemandRate(name=f"period-{number}", schedule=WeekSchedule.of(counted), tiers=tiers)


def _ratchet(record: _Record) -> Ratchet:
    flagged = record.lookbackmonths if any(record.lookbackmonths) else [True] * 12
    shares = (
        [record.lookbackpercent * on for on in flagged] if record.lookbackpercent else record.demandratchetpercentage
    )
    return Ratchet(tuple(shares), record.lookbackrange or 11) if any(shares) else Ratchet()


def _left_out(record: _Record) -> Iterator[str]:
    for key, value in (record.model_extra or {}).items():
        if value and not _DESCRIPTIVE.fullmatch(key):
            yield _NOT_BILLED.get(key, f"its key {key[:40]!r}, which is not understood")
    if any(tier.sell for period in record.energyratestructure for tier in period):
        yield _NOT_BILLED["dgrules"]
    if _ratchet(record).shares and record.demandratestructure:
        yield "the ratchet on demand by period: it is applied to flat demand only"
