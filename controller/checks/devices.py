"""Read every device, write to none, and say what looks wrong."""

import math
from collections.abc import Iterator, Mapping, Sequence

from controller.checks.findings import Finding
from controller.clock import Clock
from controller.control.attribution import SLIPS
from controller.control.devices import DeviceStates, Meter, Source, assess, total_mw
from controller.control.settings import BatterySettings, Equipment
from controller.control.sharing import Span
from controller.control.snapshot import GridState, Snapshot
from controller.control.state import ControlState
from controller.control.topology import read_topology
from controller.equipment import open_bus
from drivers.devices import (
    LINE_TO_LINE,
    LINE_TO_NEUTRAL,
    BatteryReading,
    GeneratorReading,
    InverterReading,
    Reading,
    Sample,
    SwitchReading,
    UpsReading,
    UpsSupply,
)
from drivers.units import WATTS_PER_MW

READ_BUDGET_S = 30.0  # a slow serial line may hold many devices
BALANCE_TOLERANCE = 0.1  # the devices are not read at the same instant
LOOSE_THRESHOLD = 2.0  # a lost phase leaves half the voltage between the others and it
RATING_FACTOR = 2.0  # a site may well use less than a device's rating, but seldom less than half


def check_devices(
    equipment: Equipment, clock: Clock, load_range_mw: tuple[float, float] | None = None
) -> list[Finding]:
    """`load_range_mw` is the data centre's load when idle and at peak. Raises InputError for a bad profile."""
    with open_bus(equipment, clock.monotonic, read_only=True) as bus:
        bus.poll(READ_BUDGET_S)  # discovery takes a while, so a second round is closer to one instant
        samples = {name: Sample(sample.reading, 0.0) for name, sample in bus.poll(READ_BUDGET_S).items()}
        errors = {name: health.error for name, health in bus.health().items()}
        snapshot = Snapshot(
            now_s=clock.now(), monotonic_s=0.0, cycle_s=1.0, samples=samples, capabilities=bus.capabilities()
        )
    return judge_devices(equipment, snapshot, errors, load_range_mw)


def judge_devices(
    equipment: Equipment, snapshot: Snapshot, errors: Mapping[str, str], load_range_mw: tuple[float, float] | None
) -> list[Finding]:
    devices = assess(equipment, ControlState(), snapshot)
    findings = []
    for device in devices:
        if (sample := snapshot.samples.get(device.name)) is None:
            findings.append(_unanswered(device.name, device.settings.address, errors))
        elif device.alarm:
            findings.append(Finding(device.name, False, f"{_spell(sample.reading)}: {device.alarm.message}"))
        else:
            findings.append(Finding(device.name, True, _spell(sample.reading)))
    for ups, settings in zip(devices.upses, equipment.ups, strict=True):
        if ups.last_reading is None:
            findings.append(_unanswered(ups.name, settings.address, errors))
        else:
            message = ": ".join([_spell(ups.last_reading), *(alarm.message for alarm in ups.alarms())])
            findings.append(Finding(ups.name, True, message, warning=ups.unprotected))
    warnings = [
        *((meter.name, doubt) for meter in devices.grid_meters for doubt in _phases(equipment, meter)),
        *(
            (device.name, doubt)
            for device in devices.sources
            if device.reading
            for doubt in (*_ratings(device), *_abilities(device))
        ),
        *_grid(equipment, devices),
        *_export_when_released(equipment, load_range_mw),
        *_balance(devices, load_range_mw),
    ]
    return findings + [Finding(subject, True, message, warning=True) for subject, message in warnings]


def _unanswered(name: str, address: str, errors: Mapping[str, str]) -> Finding:
    cause = errors.get(name, "no answer")
    return Finding(name, False, cause if address in cause else f"{address}: {cause}")


def _phases(equipment: Equipment, meter: Meter) -> Iterator[str]:
    if not (reading := meter.reading) or equipment.grid.min_voltage_v is None:
        return
    in_use, volts = reading.phases_in_use, reading.phase_voltages_v
    if absent := [phase for phase in in_use if phase not in volts]:
        yield f"it gives no voltage for {', '.join(absent)}: check its phases"
    family = LINE_TO_LINE if set(in_use) & set(LINE_TO_LINE) else LINE_TO_NEUTRAL
    if not meter.settings.phases and (idle := [phase for phase in family if phase in volts and phase not in in_use]):
        yield f"{', '.join(idle)} is not live, so it is taken as unwired; set phases to say which are in use"
    if (reading.voltage_v or 0.0) > LOOSE_THRESHOLD * equipment.grid.min_voltage_v:
        yield f"min_voltage is far below its {reading.voltage_v:,.0f} V, so a lost phase could go unnoticed"


def _spell(reading: Reading) -> str:
    if isinstance(reading, SwitchReading):
        return {True: "closed", False: "open", None: "no position"}[reading.closed]
    if isinstance(reading, UpsReading):
        parts = ["off" if reading.supply is UpsSupply.OFF else f"on {reading.supply}"]
    else:
        parts = ["no power reading" if reading.power_w is None else f"{reading.power_w / 1e3:,.1f} kW"]
    for field, form in (
        ("voltage_v", "{:.0f} V"),
        ("frequency_hz", "{:.2f} Hz"),
        ("state_of_charge", "charge {:.1%}"),
        ("time_left_s", "{:.0f} s left"),
        ("engine", "{}"),
        ("fuel_level", "fuel {:.0%}"),
    ):
        if (value := getattr(reading, field, None)) is not None:
            parts.append(form.format(value))
    return ", ".join(parts)


def _ratings(device: Source) -> Iterator[str]:
    reading, settings = device.reading, device.settings
    if abs(device.power_mw or 0.0) > (1 + BALANCE_TOLERANCE) * settings.rating_mw:
        yield f"its power is above its configured {settings.rating_mw * 1e3:,.0f} kW; check that and its scale"
    if isinstance(reading, InverterReading) and _differ(reading.rated_w, settings.rating_mw):
        yield f"it reports a rating of {(reading.rated_w or 0) / 1e3:,.1f} kW, far from the configured one"
    capacity_wh = reading.capacity_wh if isinstance(reading, BatteryReading) else None
    if capacity_wh and isinstance(settings, BatterySettings) and _differ(capacity_wh, settings.capacity_mwh):
        yield f"it reports a capacity of {capacity_wh / 1e3:,.1f} kWh, far from the configured one"


def _differ(reported: float | None, configured_mega: float) -> bool:
    return bool(reported and not 1 / RATING_FACTOR <= reported / WATTS_PER_MW / configured_mega <= RATING_FACTOR)


def _abilities(device: Source) -> Iterator[str]:
    if device.standby:
        return
    if device.capabilities is None or not device.capabilities.controllable:
        yield "it takes no commands, so it is only read"
        return
    if device.capabilities.needs_heartbeat:
        yield "it takes a heartbeat: keep timing.cycle at 1 s or less, and expect that it may shut down without emsd"
    if getattr(device.reading, "stopped", False):
        yield "it is stopped, and its first setpoint will start it"
    if device.held_by_operator:
        yield "it is in local or manual mode, so it will not be commanded"
    if not device.capabilities.has_revert_timer:
        yield "it has no revert timer: if this computer or its network fails, the last command stays in force"
    if isinstance(device.reading, GeneratorReading):
        if not device.capabilities.has_load_setpoint:
            yield "it has no load setpoint: it is only started and stopped, and expected to give its rating"
        elif device.reading.engine is None:
            yield "it reports no engine state, so a start without load cannot be confirmed and will count as failed"
        if device.reading.fuel_level is None:
            yield "it reports no fuel level, so its fuel_floor cannot be kept"


def _grid(equipment: Equipment, devices: DeviceStates) -> Iterator[tuple[str, str]]:
    grid = read_topology(equipment, devices).grid
    if not equipment.senses_grid:
        yield "grid", "an outage would go unnoticed; add a [[switch]] or set grid.min_voltage"
    elif grid is GridState.DOWN:
        yield "grid", "it reads as down, so island rules would apply; if it is up, check the switch and min_voltage"
    elif grid is GridState.UNKNOWN:
        yield "grid", "no reading shows whether the site is on it, or they disagree"
    if not equipment.meter:
        yield "grid", "with no meter, the import and export limits rest on the load model alone"


def _export_when_released(equipment: Equipment, load_range_mw: tuple[float, float] | None) -> Iterator[tuple[str, str]]:
    released_mw = sum(
        device.rating_mw if device.fallback_limit_mw is None else device.fallback_limit_mw
        for device in equipment.inverter
    )
    if load_range_mw and (export_mw := released_mw - load_range_mw[0]) > equipment.grid.export_limit_mw:
        symptom = f"in the safe state the inverters could feed in {export_mw * 1e3:,.0f} kW, above export_limit"
        yield "grid", f"{symptom}; give them a lower fallback_limit"


def _balance(devices: DeviceStates, load_range_mw: tuple[float, float] | None) -> Iterator[tuple[str, str]]:
    """Name each device for which one common slip would explain why the powers do not add up to the load."""
    # The load model is rough, so only a gross difference from it counts.
    modelled = Span(load_range_mw[0] / 2, load_range_mw[1] * 2) if load_range_mw else Span(0.0, math.inf)
    expected, load_mw = modelled, total_mw(devices.load_meters)
    if load_mw is not None and modelled.clamp(load_mw) != load_mw:
        yield from _blame(
            devices.load_meters, modelled, f"the load reads {load_mw * 1e3:,.1f} kW, unlike [data_centre]"
        )
    elif load_mw is not None:
        expected = Span(load_mw * (1 - BALANCE_TOLERANCE), load_mw * (1 + BALANCE_TOLERANCE))
    suppliers: list[Meter | Source] = [*devices.grid_meters, *devices.sources]
    if devices.grid_meters and all(device.reading for device in suppliers):
        supply_mw = sum(device.power_mw or 0.0 for device in suppliers)
        if not math.isclose(expected.clamp(supply_mw), supply_mw, abs_tol=1e-4):
            symptom = f"the grid and the devices add up to {supply_mw * 1e3:,.1f} kW, which cannot be the load"
            yield from _blame(suppliers, expected, symptom)


def _blame(devices: Sequence[Meter | Source], expected: Span, symptom: str) -> Iterator[tuple[str, str]]:
    sum_mw = sum(device.power_mw or 0.0 for device in devices)
    suspects = []
    for device in devices:
        sums_mw = {slip: sum_mw + (factor - 1) * (device.power_mw or 0.0) for factor, slip in SLIPS.items()}
        if slips := [slip for slip, fixed_mw in sums_mw.items() if expected.clamp(fixed_mw) == fixed_mw]:
            suspects.append((device.name, f"{symptom}: {slips[0]}"))
    yield from suspects or [("balance", f"{symptom}: a device may be missing, or more than one may be wrong")]
