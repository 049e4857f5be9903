"""The share of the possible saving that `lookahead` gets on made-up loads, starting with no history."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from statistics import mean

from controller.settings import Settings, parse_settings
from simulators.assess.prices import slot_prices
from simulators.assess.slot_means import SlotMeans
from simulators.assess.study import MeteredSpan, assess_site
from simulators.bench.made_up_loads import KINDS, SLOT_S, made_up_load
from simulators.bench.measurement import Measurement

SEED = 100  # no constant of the planner was chosen on its loads; keep it so
DAYS = range(90, 243)  # April to August, for both seasons of a tariff
YEAR_START_S = datetime(2018, 1, 1, tzinfo=UTC).timestamp()
MEAN_MW = 2.76
BATTERY = {
    "name": "battery",
    "address": "tcp://127.0.0.1:15024",
    "capacity": "1656 kWh",
    "max_charge": "828 kW",
    "max_discharge": "828 kW",
    "min_state_of_charge": "0 %",
    "max_state_of_charge": "100 %",
    "charge_efficiency": "94.87 %",
    "discharge_efficiency": "94.87 %",
}
MADE_UP_TARIFF = {
    "tariff": [{"days": "mon-fri", "start": "12:00", "end": "20:00", "price": 125}, {"price": 75}],
    "demand": [{"price_per_kw": 14}],
}


def measure(tariff: Path | None = None, kinds: Iterable[str] = KINDS, days: range = DAYS) -> list[Measurement]:
    settings = site_settings(tariff)
    shares = [Measurement(kind.capitalize(), _share(settings, kind, days), "%") for kind in kinds]
    note = f"{len(days)} days of synthetic loads, on {tariff.name if tariff else 'a made-up tariff'}"
    return [
        *shares,
        Measurement("Mean share of the possible saving", mean(each.value for each in shares), "%", note=note),
    ]


def site_settings(tariff: Path | None) -> Settings:
    buy = {"urdb": str(tariff.absolute())} if tariff else MADE_UP_TARIFF
    site = {
        "site": "made-up",
        "grid": {"import_limit": "10 MW"},
        "meter": [{"name": "grid", "address": "tcp://127.0.0.1:15021"}],
        "battery": [BATTERY],
        "prices": {"buy": {"timezone": "UTC", **buy}},
    }
    return parse_settings(site, Path("whole-bill"))


def _share(settings: Settings, kind: str, days: range) -> float:
    power_mw = MEAN_MW * made_up_load(kind, SEED)[96 * days.start : 96 * days.stop]
    load = SlotMeans(YEAR_START_S + 96 * days.start * SLOT_S, SLOT_S, power_mw)
    spans = [MeteredSpan(load, None, slot_prices(settings.prices, load))]
    found = assess_site(settings, spans, (), lambda _name, _slots: lambda _done: None, published=True)
    possible = found.saving(found.hindsight)
    return 100 * found.saving(found.managed) / possible if possible > 0 else float("nan")
