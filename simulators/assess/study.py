"""One site's past, played three ways: as it was, with emsd, and with hindsight."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.arrays import Floats
from controller.billing.bill import MeterRecord, MonthlyBill, monthly_bills
from controller.billing.tariff import Tariff
from controller.settings import Settings
from drivers.units import DAY_S, HOUR_S
from simulators.assess.prices import SlotPrices
from simulators.assess.slot_means import SlotMeans
from simulators.backtest.caveats import Caveats, warnings
from simulators.backtest.metered import MeterLedger, MeterSeries, play_meter

YEAR_S = 365 * DAY_S


@dataclass(frozen=True, eq=False)
class MeteredSpan:
    """Slots without a gap."""

    load: SlotMeans
    solar_mw: Floats | None
    prices: SlotPrices


@dataclass(frozen=True, eq=False)
class Run:
    ledgers: Sequence[MeterLedger]  # by span
    bills: Sequence[MonthlyBill]
    running_cost: float  # fuel, wear, and refilling what the battery has less at the end

    @property
    def total(self) -> float:
        return sum(bill.total for bill in self.bills)

    def column(self, name: str) -> Floats:
        return np.concatenate([getattr(ledger, name) for ledger in self.ledgers])


@dataclass(frozen=True, eq=False)
class BatterySize:
    capacity_mwh: float
    power_mw: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    settings: Settings
    spans: Sequence[MeteredSpan]
    without: Sequence[MonthlyBill]
    managed: Run
    hindsight: Run
    sizes: Sequence[tuple[BatterySize, Run]] = ()

    @cached_property
    def starts_s(self) -> Floats:
        return np.concatenate([span.load.starts_s for span in self.spans])

    @property
    def unmanaged_mw(self) -> Floats:
        return np.concatenate([_unmanaged_mw(self.settings, span) for span in self.spans])

    @property
    def slot_hours(self) -> float:
        return self.spans[0].load.slot_s / HOUR_S

    @property
    def years(self) -> float:
        return len(self.starts_s) * self.slot_hours * HOUR_S / YEAR_S

    def warnings(self) -> list[str]:
        failed = tuple(slot for ledger in self.managed.ledgers for slot in ledger.caveats.failed_slots)
        lines = warnings({"the run with emsd": Caveats(0.0, 0.0, failed)})
        if over := np.count_nonzero(self.unmanaged_mw > self.settings.grid.import_limit_mw):
            lines.append(
                f"The load passes grid.import_limit in {over:,} slots. emsd spends the battery to keep that limit,"
                " whatever it costs, so check that it is right."
            )
        return lines

    def saving(self, run: Run) -> float:
        """After what it costs to run the battery and the generator."""
        return sum(bill.total for bill in self.without) - run.total - run.running_cost


def battery_size(settings: Settings) -> BatterySize:
    batteries = settings.battery
    return BatterySize(sum(each.capacity_mwh for each in batteries), sum(each.max_discharge_mw for each in batteries))


def assess_site(
    settings: Settings,
    spans: Sequence[MeteredSpan],
    sizes: Sequence[BatterySize],
    progress: Callable[[str, int], Callable[[int], None]],
    *,
    published: bool,
) -> Assessment:
    """`progress` is told each run's name and slots, and returns what counts them."""

    def run(name: str, site: Settings, *, hindsight: bool = False) -> Run:
        report, done, ledgers = progress(name, sum(len(span.load.power_mw) for span in spans)), 0, list[MeterLedger]()
        for span in spans:
            known = _with_peaks_of(site, _bills(site, spans, [ledger.grid_mw for ledger in ledgers]))
            counted = _counting_from(done, report)
            ledgers.append(play_meter(known, _series(span, published), counted, hindsight=hindsight))
            report(done := done + len(span.load.power_mw))
        costs = (_running_cost(span, ledger) for span, ledger in zip(spans, ledgers, strict=True))
        return Run(ledgers, _bills(site, spans, [ledger.grid_mw for ledger in ledgers]), sum(costs))

    found = Assessment(
        settings=settings,
        spans=spans,
        without=_bills(settings, spans, [_unmanaged_mw(settings, span) for span in spans]),
        managed=run("With emsd", settings),
        hindsight=run("With hindsight", settings, hindsight=True),
        sizes=[(size, run(f"With {size.capacity_mwh:g} MWh", _resized(settings, size))) for size in sizes],
    )
    # Hindsight goes month by month, so emsd may gain more across a month's end. But hindsight could have done that too.
    return replace(found, hindsight=max(found.hindsight, found.managed, key=found.saving))


def _counting_from(done: int, report: Callable[[int], None]) -> Callable[[int], None]:
    return lambda slots: report(done + slots)


def _series(span: MeteredSpan, published: bool) -> MeterSeries:
    load = span.load
    return MeterSeries(
        label="the meter file",
        start_s=load.start_s,
        slot_s=load.slot_s,
        load_mw=load.power_mw,
        buy_price=span.prices.marginal,
        sell_price=span.prices.sell,
        solar_mw=span.solar_mw,
        published=published,
    )


def _unmanaged_mw(settings: Settings, span: MeteredSpan) -> Floats:
    net_mw = span.load.power_mw - (0.0 if span.solar_mw is None else span.solar_mw)
    return np.maximum(net_mw, -settings.grid.export_limit_mw)


def _bills(settings: Settings, spans: Sequence[MeteredSpan], grids_mw: Sequence[Floats]) -> list[MonthlyBill]:
    """Of as many spans as there are powers for."""
    bills: list[MonthlyBill] = []
    for span, grid_mw in zip(spans, grids_mw, strict=False):
        load, prices = span.load, span.prices
        record = MeterRecord(
            start_s=load.start_s, interval_s=load.slot_s, grid_mw=grid_mw, buy_price=prices.buy, sell_price=prices.sell
        )
        bills += monthly_bills(_after(settings.prices.buy.rates, bills), record)
    return bills


def _after(tariff: Tariff, bills: Sequence[MonthlyBill]) -> Tariff:
    """A ratchet reaches back across a gap."""
    return replace(tariff, given_peaks=tariff.with_given({bill.month.name: bill.peaks_mw for bill in bills}))


def _with_peaks_of(settings: Settings, bills: Sequence[MonthlyBill]) -> Settings:
    buy = settings.prices.buy.with_rates(_after(settings.prices.buy.rates, bills))
    return settings.model_copy(update={"prices": settings.prices.model_copy(update={"buy": buy})})


def _running_cost(span: MeteredSpan, ledger: MeterLedger) -> float:
    refill = (ledger.initial_mwh - ledger.stored_mwh[-1]) * span.prices.marginal.mean()
    return float(ledger.wear_cost.sum() + ledger.fuel_cost.sum() + refill)


def _resized(settings: Settings, size: BatterySize) -> Settings:
    present = battery_size(settings)
    energy, power = size.capacity_mwh / present.capacity_mwh, size.power_mw / present.power_mw

    def batteries() -> Iterator[object]:
        for each in settings.battery:
            yield each.model_copy(
                update={
                    "capacity_mwh": each.capacity_mwh * energy,
                    "max_charge_mw": each.max_charge_mw * power,
                    "max_discharge_mw": each.max_discharge_mw * power,
                    "wear_cost": each.wear_cost / power,  # the same wear per MWh at the same share of full power
                }
            )

    return settings.model_copy(update={"battery": tuple(batteries())})
