"""Where prices, demand and batch arrivals come from."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from controller.billing.calendar import TariffCalendar
from controller.billing.settings import DemandPeriod, EnergyTier, HolidayText, KnownPeak, TariffPeriod
from controller.billing.tariff import EnergyRates, PeriodicCharge, Tariff
from controller.billing.urdb import parse_urdb
from controller.billing.written import demand_rates, energy_rates, given_peaks
from controller.signals.addresses import check_placeholders
from controller.tables.table import DecimalMark
from controller.tables.times import DateOrder, time_zone
from controller.tables.units import named_unit, price_unit
from drivers.inputs.errors import InputError
from drivers.inputs.quantities import Seconds
from drivers.inputs.sections import ConfigPath, Section, config_key
from drivers.inputs.text import MIB, read_text
from drivers.units import DAY_S

_YEAR_S = 366 * DAY_S


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("expected an address that starts with http:// or https://")
    if parts.username:
        raise ValueError("a password does not belong in the address: use password_file or token_file")
    return url


def _check_unit(name: str) -> str:
    try:
        named_unit(name, price_unit)
    except ValueError:
        raise ValueError("expected a unit such as EUR/MWh, $/kWh or ct/kWh") from None
    return name


Url = Annotated[str, AfterValidator(_check_url)]
TimeZone = Annotated[str, AfterValidator(lambda name: time_zone(name).key)]
Period = Annotated[Seconds, Field(gt=0, le=_YEAR_S)]


class PriceColumns(Section):
    """The columns of a table, or the keys of JSON records, whose names are not recognised."""

    start: str | None = None
    """Holds each interval's start."""
    end: str | None = None
    """Holds each interval's end. One of start and end is enough."""
    price: str | None = None
    """Holds the price."""
    zone: str | None = None
    """Holds the zone or node."""


class PriceLayout(Section):
    """What a price file may leave open."""

    zone: str | None = None
    """The zone, node, list or sheet to read from a file that has several."""
    unit: Annotated[str, AfterValidator(_check_unit)] | None = None
    """Of a file, URL or topic that states none, such as "ct/kWh". Unless set, its prices are per MWh."""
    timezone: TimeZone | None = None
    """Of a tariff, and of times that name none, such as "Europe/Berlin"."""
    date_order: DateOrder | None = None
    """Settles dates such as 01/02/2024."""
    decimal: DecimalMark | None = None
    """Settles numbers such as 1,234."""
    columns: PriceColumns = PriceColumns()
    """Names the columns of a table that is neither a market's nor plain."""


class HttpAccess(Section):
    """How a server is asked."""

    token_file: ConfigPath | None = None
    """Holds a bearer token, or the value of the URL's {token}. It is read for each request."""
    username: Annotated[str, Field(pattern="^[^:]+$")] | None = None
    """For basic authentication, with password_file."""
    password_file: ConfigPath | None = None
    """Holds the password for basic authentication."""
    header_files: dict[Annotated[str, Field(pattern="^[A-Za-z0-9_-]+$")], ConfigPath] = Field(default_factory=dict)
    """Further request headers, each with the file that holds its value."""
    timeout_s: Period = 10.0
    """The longest that a request may take."""

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if bool(self.username) != bool(self.password_file):
            raise ValueError("'username' and 'password_file' go together")
        if self.username and self.token_file and "{token}" not in (getattr(self, "url", None) or ""):
            raise ValueError("a request carries either a password or a bearer token: leave one out")
        return self


class PriceSource(PriceLayout, HttpAccess):
    """One of fixed, tariff, file, url and mqtt. Prices are per MWh."""

    fixed: float | None = None
    """A price that never changes."""
    tariff: tuple[TariffPeriod, ...] = ()
    """Time-of-use periods in local time. The first that matches applies."""
    holidays: tuple[HolidayText, ...] = ()
    """Days that a tariff counts as Sundays, such as "2026-07-03", "dec 25" or "last monday of may"."""
    file: ConfigPath | None = None
    """A price file or a folder of them, reread on change."""
    url: Annotated[Url, AfterValidator(check_placeholders)] | None = None
    """An address that serves prices. Placeholders such as {today} and {day:%Y%m%d} become dates."""
    mqtt: bool = False
    """Take prices from the topic in/price/buy or in/price/sell."""
    multiplier: float = Field(default=1.0, ge=0)
    """Scales the source's price."""
    adder: float = 0.0
    """Added after the multiplier, for network fees."""
    max_age_s: Seconds = 7200.0
    """How long after its interval the latest price stands in for a missing one."""
    fallback: float | None = None
    """Stands in after that, before multiplier and adder. Required with file, url and mqtt."""
    poll_s: Period | None = None
    """The time between looks: 5 s for a file and 5 min for a URL, unless set."""

    _rates: Tariff = PrivateAttr()

    @property
    def rates(self) -> Tariff:
        return self._rates

    @property
    def scheduled(self) -> bool:
        """The energy prices come from `rates`."""
        return bool(self.tariff)

    @property
    def sources(self) -> list[str]:
        given = (self.fixed is not None, self.tariff, self.file, self.url, self.mqtt)
        return [key for key, value in zip(("fixed", "tariff", "file", "url", "mqtt"), given, strict=True) if value]

    @property
    def origin(self) -> dict[str, object]:
        """The settings that decide which prices are read, as against what is made of them."""
        return self.model_dump(include={"file", "url", "mqtt", *PriceLayout.model_fields})

    @property
    def unused_keys(self) -> list[str]:
        """Those that are set, but mean nothing to this kind of source."""
        layout = set() if self.file or self.url else {"zone", "date_order", "decimal", "columns", "poll_s"}
        unused = layout | (set() if self.url else set(HttpAccess.model_fields))
        return sorted(config_key(name) for name in unused if getattr(self, name) != _usual(name))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        mistakes = []
        if len(self.sources) > 1:
            mistakes.append(f"expected one source, got {' and '.join(self.sources)}")
        if (self.file or self.url or self.mqtt) and self.fallback is None:
            mistakes.append("needs 'fallback': the price per MWh to plan with when the source has none")
        if self.unit and not (self.file or self.url or self.mqtt):
            mistakes.append("'unit' is for file, url and mqtt; prices in the config are per MWh")
        if self._needs_timezone() and not self.timezone:
            mistakes.append("a tariff needs 'timezone', such as \"Europe/Berlin\"")
        try:
            self._rates = self._read_rates(TariffCalendar(time_zone(self.timezone or "UTC"), self.holidays))
        except ValueError as error:
            mistakes.append(str(error))
        if mistakes:
            raise ValueError("\n".join(mistakes))
        return self

    def _needs_timezone(self) -> bool:
        return self.scheduled

    def _read_rates(self, calendar: TariffCalendar) -> Tariff:
        return Tariff(calendar=calendar, energy=energy_rates(self.tariff))


def _usual(field_name: str) -> object:
    return PriceSource.model_fields[field_name].get_default(call_default_factory=True)


class BuySource(PriceSource):
    """The price of imported energy, and the rest of the bill."""

    urdb: ConfigPath | None = None
    """An OpenEI record. Another source of prices beside it replaces its energy prices, and keeps its other charges."""
    demand: tuple[DemandPeriod, ...] = ()
    """The demand charges."""
    tiers: tuple[EnergyTier, ...] = ()
    """Changes of price as a billing month's energy grows."""
    fixed_charge: float = Field(default=0.0, ge=0)
    """Charged each billing month."""
    minimum_charge: float = Field(default=0.0, ge=0)
    """The least that a month's whole bill comes to."""
    billing_day: int = Field(default=1, ge=1, le=28)
    """The day of the month on which a billing month begins."""
    peaks: tuple[KnownPeak, ...] = ()
    """Earlier peaks, for a start in mid-month, a ratchet or a correction."""

    @property
    def scheduled(self) -> bool:
        return bool(self.tariff) or self.sources == ["urdb"]

    @property
    def sources(self) -> list[str]:
        return super().sources or (["urdb"] if self.urdb else [])

    def with_rates(self, rates: Tariff) -> Self:
        copy = self.model_copy()
        copy._rates = rates
        return copy

    def _needs_timezone(self) -> bool:
        return bool(self.tariff or self.urdb or self.demand or self.tiers)

    def _read_rates(self, calendar: TariffCalendar) -> Tariff:
        calendar = replace(calendar, billing_day=self.billing_day)
        if self.urdb:
            if doubled := [key for key in ("demand", "tiers", "fixed_charge", "minimum_charge") if getattr(self, key)]:
                raise ValueError(f"urdb gives the whole tariff: leave out {' and '.join(doubled)}, or edit the record")
            rates = _read_urdb(self.urdb, calendar, None if self.sources == ["urdb"] else energy_rates(self.tariff))
        else:
            rates = Tariff(
                calendar=calendar,
                energy=energy_rates(self.tariff, self.tiers),
                demand=demand_rates(self.demand),
                fixed=PeriodicCharge(self.fixed_charge),
                minimum=PeriodicCharge(self.minimum_charge),
            )
        given = given_peaks(self.peaks, rates.demand)
        corrected = given_peaks([peak for peak in self.peaks if peak.replaces_measured], rates.demand)
        return replace(rates, given_peaks=given, corrected_peaks=corrected)


def _read_urdb(path: Path, calendar: TariffCalendar, energy: EnergyRates | None) -> Tariff:
    try:
        return parse_urdb(read_text(path, MIB), calendar, energy)
    except InputError as error:
        raise ValueError(f"urdb: {error}") from None
    except ValueError as error:
        raise ValueError(f"urdb: {path}: {error}") from None


class Prices(Section):
    """What the grid's energy costs and earns."""

    buy: BuySource
    """The price of imported energy."""
    sell: PriceSource = PriceSource(fixed=0.0)
    """The price of exports, capped at the buy price. With no source it follows buy's. Left out, exports are unpaid."""

    @model_validator(mode="after")
    def _buy_has_a_source(self) -> Self:
        if not self.buy.sources:
            raise ValueError("buy needs one of fixed, tariff, urdb, file, url and mqtt")
        return self


class QuerySource(HttpAccess):
    """MQTT, unless a query is given."""

    prometheus: Url | None = None
    """The Prometheus server to ask, such as "http://127.0.0.1:9090"."""
    query: str | None = None
    """PromQL that gives one number. Without it, values come over MQTT."""
    poll_s: Period = 15.0
    """The time between queries."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.prometheus) != bool(self.query):
            raise ValueError("'prometheus' and 'query' go together")
        return self


class DemandSource(QuerySource):
    """A front end's interactive demand: from the topic in/demand/NAME, or from a query."""

    servers_per_request: float = Field(default=1.0, gt=0)
    """Turns a query's result, a bare number or a message's `requests` into servers."""
    max_age_s: Seconds = 900.0
    """How long the latest value counts as fresh."""
    fallback_servers: float | None = Field(default=None, ge=0)
    """The demand to plan with after that. Unless set, the last value stays, even across a restart."""


class ArrivalSource(QuerySource):
    """A batch class's new work: from the topic in/batch/NAME, or from a query."""

    server_hours_per_job: float = Field(default=1.0, gt=0)
    """Turns a query's result into server-hours."""
    window_s: Period = 60.0
    """The query is evaluated at the end of each window, and $window in it becomes this duration."""
    catch_up_s: Seconds = 3600.0
    """How far back missed windows are fetched after a start or an outage."""
