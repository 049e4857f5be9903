"""Each device as this cycle sees it: a reading that is fresh and plausible, or the reason why there is none."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from controller.alarms import Alarm, AlarmKind
from controller.control.settings import (
    BatterySettings,
    Equipment,
    GeneratorSettings,
    InverterSettings,
    MeterSettings,
    SiteDevice,
    SwitchSettings,
)
from controller.control.sharing import Span
from controller.control.snapshot import Snapshot
from controller.control.state import ControlState, Delivery, GeneratorPhase, GeneratorRecord, ReadingHistory
from controller.control.ups import UpsState
from drivers.devices import (
    BatteryReading,
    Capabilities,
    Command,
    EngineState,
    GeneratorReading,
    InverterReading,
    MeterReading,
    Reading,
    Run,
    Sample,
    SwitchReading,
    UpsReading,
    setpoint_w,
)
from drivers.settings import UpsSettings
from drivers.units import WATTS_PER_MW

STALE_AFTER_CYCLES = 5
PLAUSIBLE_OVERLOAD = 2.0  # times the rating
FROZEN_CHARGE = 0.06  # of the capacity
SURE_REFRESH = 2 / 3  # of the revert time: after a longer gap in the link, a request to run may have lapsed
NO_HISTORY, NO_DELIVERY, NO_RECORD = ReadingHistory(), Delivery(), GeneratorRecord()

S = TypeVar("S", bound=SiteDevice, covariant=True)
Configured = TypeVar("Configured", bound=SiteDevice)
R = TypeVar("R", bound=Reading, covariant=True)


@dataclass(frozen=True, kw_only=True)
class DeviceState(Generic[S, R]):
    name: str
    settings: S
    capabilities: Capabilities | None
    reading: R | None
    age_s: float
    power_mw: float | None
    reported_mw: float | None  # the same, even if the other devices contradict it
    alarm: Alarm | None
    held_by_operator: bool  # locked out, or in local mode
    last_command: Command | None
    history: ReadingHistory
    delivery: Delivery
    has_news: bool = True  # its reading was taken since the previous cycle's
    standby: bool = False  # a generator that is only watched
    requested: bool = False  # a generator that emsd has asked to run
    commanded: bool = False  # a generator that the last cycle wrote to, even if that has lapsed
    ran_last_cycle: bool = False
    raised_reserve: float = 0.0  # a battery's, as a state of charge

    @property
    def last_setpoint_mw(self) -> float | None:
        watts = setpoint_w(self.last_command) if self.last_command else None
        return None if watts is None else watts / WATTS_PER_MW

    @property
    def commandable(self) -> bool:
        # A device that has not been reached yet may still hold a setpoint from before a restart.
        controllable = self.capabilities is None or self.capabilities.controllable
        return controllable and not (self.held_by_operator or self.standby)

    @property
    def healthy(self) -> bool:
        return self.reading is not None and not getattr(self.reading, "faulted", False)

    @property
    def delivers(self) -> Span:
        """The powers that it can be counted on for in this cycle."""
        miss = self.delivery.miss
        return miss.limits if miss and miss.limits else self.delivery.limits

    @property
    def uncontrolled(self) -> bool:
        """For `follow_timeout` it could not even be brought to rest."""
        return self.delivery.limits.clamp(0.0) != 0

    @property
    def in_service(self) -> bool:
        return self.commandable and self.healthy and not self.uncontrolled


Meter = DeviceState[MeterSettings, MeterReading]
Inverter = DeviceState[InverterSettings, InverterReading]
Battery = DeviceState[BatterySettings, BatteryReading]
Generator = DeviceState[GeneratorSettings, GeneratorReading]
Switch = DeviceState[SwitchSettings, SwitchReading]
Source = Inverter | Battery | Generator


@dataclass(frozen=True, kw_only=True)
class DeviceStates:
    grid_meters: tuple[Meter, ...]
    load_meters: tuple[Meter, ...]
    inverters: tuple[Inverter, ...]
    batteries: tuple[Battery, ...]
    generators: tuple[Generator, ...]
    switches: tuple[Switch, ...]
    device_meters: tuple[Meter, ...] = ()  # their powers are already in their devices' readings
    upses: tuple[UpsState, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return (*self.inverters, *self.batteries, *self.generators)

    @property
    def lag_s(self) -> float:
        """The longest that the grid meters take to show a change."""
        return max((meter.settings.lag_s for meter in self.grid_meters), default=0.0)

    def __iter__(self) -> Iterator[Meter | Source | Switch]:
        return iter((*self.grid_meters, *self.load_meters, *self.device_meters, *self.sources, *self.switches))


def total_mw(devices: Iterable[Meter | Source]) -> float | None:
    """None unless there is at least one, and every one of them has a reading."""
    powers = [device.power_mw for device in devices]
    return sum(power or 0.0 for power in powers) if powers and None not in powers else None


def seen_mw(devices: Iterable[Meter | Source]) -> float:
    """The total of those that have a reading."""
    return sum([device.power_mw or 0.0 for device in devices], 0.0)


def site_size_mw(equipment: Equipment) -> float:
    """More than this cannot flow anywhere in a site that keeps its limits."""
    grid = equipment.grid
    return max(grid.import_limit_mw, grid.export_limit_mw) + sum([each.rating_mw for each in equipment.power_devices])


def assess(equipment: Equipment, state: ControlState, snapshot: Snapshot) -> DeviceStates:
    size_mw = site_size_mw(equipment)
    meters = [_assess(meter, size_mw, state, snapshot) for meter in equipment.meter]
    return DeviceStates(
        grid_meters=tuple(meter for meter in meters if meter.settings.role == "grid"),
        load_meters=tuple(meter for meter in meters if meter.settings.role == "load"),
        inverters=tuple(_assess(each, each.rating_mw, state, snapshot) for each in equipment.inverter),
        batteries=tuple(_assess(each, each.rating_mw, state, snapshot) for each in equipment.battery),
        generators=tuple(_assess(each, each.rating_mw, state, snapshot) for each in equipment.generator),
        switches=tuple(_assess(each, 0.0, state, snapshot) for each in equipment.switch),
        device_meters=tuple(meter for meter in meters if meter.settings.role == "device"),
        upses=tuple(_assess_ups(each, snapshot) for each in equipment.ups),
    )


def _assess_ups(settings: UpsSettings, snapshot: Snapshot) -> UpsState:
    sample = snapshot.samples.get(settings.name)
    age_s = sample.age_s if sample else math.inf
    return UpsState(
        name=settings.name,
        last_reading=sample.reading if sample and isinstance(sample.reading, UpsReading) else None,
        age_s=age_s,
        fresh=age_s <= stale_after_s(settings, snapshot),
        locked_out=settings.name in snapshot.locked_out,
    )


def stale_after_s(settings: SiteDevice | UpsSettings, snapshot: Snapshot) -> float:
    return settings.stale_after_s or STALE_AFTER_CYCLES * snapshot.cycle_s


def _assess(
    settings: Configured, full_scale_mw: float, state: ControlState, snapshot: Snapshot
) -> DeviceState[Configured, Any]:
    name = settings.name
    history, latest = state.histories.get(name, NO_HISTORY), snapshot.samples.get(name)
    sample, alarm = _usable(settings, full_scale_mw, history, snapshot)
    reading = sample.reading if sample else None
    power_w: float | None = getattr(reading, "power_w", None)
    reported_mw = None if power_w is None else power_w / WATTS_PER_MW
    if isinstance(reading, MeterReading) and power_w is None:  # its voltage may still show an outage
        alarm = Alarm(AlarmKind.DEVICE_IMPLAUSIBLE, name, "it reports no power")
    if getattr(reading, "faulted", False):
        alarm = Alarm(AlarmKind.DEVICE_FAULTED, name, "it reports a fault")
    if reading and (suspicion := state.cross_check.suspects.get(name)):
        alarm, power_w = Alarm(AlarmKind.DEVICE_IMPLAUSIBLE, name, suspicion.cause), None
        reading = replace(reading, power_w=None) if isinstance(reading, MeterReading) and not suspicion.stuck else None
    # After a long stall the devices have dropped their commands, and are not to blame for it.
    stalled_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s - snapshot.cycle_s
    last_command = state.commands.get(name) if stalled_s < settings.revert_time_s else None
    particulars: dict[str, Any] = {}
    if isinstance(settings, GeneratorSettings):
        record = state.durable.generators.get(name, NO_RECORD)
        if reading and (state.monotonic_s or 0.0) - history.usable_s > SURE_REFRESH * settings.revert_time_s:
            last_command = None
        particulars = {
            "standby": settings.standby or record.transfers_site,
            "requested": record.phase is not GeneratorPhase.IDLE or isinstance(last_command, Run),
            "commanded": name in state.commands,
            "ran_last_cycle": getattr(history.usable, "engine", None) is EngineState.RUNNING,
        }
    return DeviceState(
        name=name,
        settings=settings,
        capabilities=snapshot.capabilities.get(name),
        reading=reading,
        age_s=sample.age_s if sample else latest.age_s if latest else math.inf,
        power_mw=None if power_w is None else reported_mw,
        reported_mw=reported_mw,
        alarm=alarm,
        # Silence does not end local mode: an operator may well have switched its network off.
        held_by_operator=name in snapshot.locked_out or bool(latest and getattr(latest.reading, "local_mode", False)),
        last_command=last_command,
        history=history,
        delivery=state.deliveries.get(name, NO_DELIVERY),
        has_news=sample is not None and snapshot.monotonic_s - sample.age_s - history.usable_s > snapshot.cycle_s / 10,
        raised_reserve=snapshot.directives.reserve or 0.0,
        **particulars,
    )


def _usable(
    settings: SiteDevice, full_scale_mw: float, history: ReadingHistory, snapshot: Snapshot
) -> tuple[Sample | None, Alarm | None]:
    name, sample = settings.name, snapshot.samples.get(settings.name)
    oldest_s = stale_after_s(settings, snapshot)
    if sample is None:
        return None, Alarm(AlarmKind.DEVICE_OFFLINE, name, "it has not answered yet")
    if sample.age_s > oldest_s:
        return None, Alarm(AlarmKind.DEVICE_OFFLINE, name, "it has stopped answering")
    if cause := _missing(sample.reading) or _nonsense(settings, sample.reading, full_scale_mw):
        # One bad sample changes nothing: the last good one stands in until it is stale.
        age_s = snapshot.monotonic_s - history.usable_s
        stand_in = Sample(history.usable, age_s) if history.usable and age_s <= oldest_s else None
        return stand_in, Alarm(AlarmKind.DEVICE_IMPLAUSIBLE, name, cause)
    if cause := _stuck(settings, sample, history, snapshot):
        return None, Alarm(AlarmKind.DEVICE_IMPLAUSIBLE, name, cause)
    return sample, None


def _stuck(settings: SiteDevice, sample: Sample, history: ReadingHistory, snapshot: Snapshot) -> str | None:
    if history.overdue_since_s is not None and sample.reading == history.usable:
        lag_s = settings.lag_s if isinstance(settings, MeterSettings) else 0.0
        if snapshot.monotonic_s - sample.age_s - history.overdue_since_s > 2 * lag_s:
            return "its reading is stuck"
    if abs(history.charge_moved) > FROZEN_CHARGE and same_charge(sample.reading, history.usable):
        return "its state of charge is frozen; once it is repaired, lock it out and release it"
    return None


def same_charge(one: Reading | None, other: Reading | None) -> bool:
    return getattr(one, "state_of_charge", None) == getattr(other, "state_of_charge", None)


def _missing(reading: Reading) -> str | None:
    match reading:
        case SwitchReading(closed=None):
            return "it reports no position"
        case BatteryReading(state_of_charge=None):
            return "it reports no state of charge"
        case GeneratorReading(engine=None, power_w=None):
            return "it reports neither its state nor its power"
        case BatteryReading(power_w=None):
            return "it reports no power"
    return None  # many inverters report no power at night, and some generators none at rest


def _nonsense(settings: SiteDevice, reading: Reading, full_scale_mw: float) -> str | None:
    for name, value in vars(reading).items():
        if isinstance(value, float) and not math.isfinite(value):
            return f"its {name} is not a number"
    if isinstance(reading, BatteryReading) and not 0 <= (reading.state_of_charge or 0.0) <= 1:
        return "its state of charge is not between 0 and 100 %"
    power_mw = (getattr(reading, "power_w", None) or 0.0) / WATTS_PER_MW
    if abs(power_mw) > PLAUSIBLE_OVERLOAD * full_scale_mw:
        return "its power is far beyond the configured ratings; check them and its scale"
    # A running generator is left out: it may really be driven by the bus, and that must be seen.
    stands = isinstance(reading, GeneratorReading) and reading.engine is not EngineState.RUNNING
    one_way = stands or isinstance(reading, InverterReading) or getattr(settings, "role", None) == "load"
    if one_way and power_mw < -0.05 * full_scale_mw:
        return "its power flows the wrong way; its sign may be reversed (reverse_sign)"
    return None
