"""Faults of the plant: outages, jumps and devices."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from controller.alarms import AlarmKind
from controller.telemetry.status import Status
from drivers.devices import Release, Run, SetPower
from drivers.units import WATTS_PER_MW
from simulators.devices.faults import Fault
from simulators.faults import layout
from simulators.faults.layout import CHEAP, CYCLE_S, DEAR, SLOT_S, USUAL
from simulators.faults.rules import AT_ONCE_S, BY_BATTERY_S, BY_GENERATOR_S, MARGIN_MW, NOTICE_S
from simulators.faults.trial import Trial, Variant

UNUSABLE = (AlarmKind.DEVICE_OFFLINE, AlarmKind.DEVICE_IMPLAUSIBLE)


@contextmanager
def outage(trial: Trial) -> Iterator[None]:
    with trial.site.plant.physics() as plant:
        plant.grid_up = False
    trial.mark()
    yield
    with trial.site.plant.physics() as plant:
        plant.grid_up = True
    trial.mark()


@contextmanager
def device_fault(trial: Trial, device: str, fault: Fault) -> Iterator[None]:
    trial.site.set_fault(device, fault)
    trial.mark()
    yield
    trial.site.set_fault(device, None)
    trial.mark()


@contextmanager
def derated(trial: Trial, share: float) -> Iterator[None]:
    with trial.site.plant.physics() as plant:
        plant.batteries["battery"].derating = share
    trial.mark()
    yield
    with trial.site.plant.physics() as plant:
        plant.batteries["battery"].derating = 1.0


@contextmanager
def sun(trial: Trial, sun_mw: float) -> Iterator[None]:
    trial.site.sun_mw = sun_mw
    trial.mark()
    yield
    trial.site.sun_mw = layout.USUAL_SUN_MW


@contextmanager
def extra_load(trial: Trial, load_mw: float) -> Iterator[None]:
    trial.site.extra_load_mw = load_mw
    trial.mark()
    yield
    trial.site.extra_load_mw = 0.0


@contextmanager
def _battery_at_work(trial: Trial) -> Iterator[None]:
    """With a slot's charging ahead of it. All sites have the same price, so that no load moves in to take its room."""
    with trial.price(DEAR, others=DEAR):
        trial.prepare("the battery is low", lambda: trial.physics.state_of_charge < 0.35)
    with trial.price(CHEAP, others=CHEAP):
        trial.prepare("the battery charges", lambda: trial.physics.battery_mw < -0.3 and trial.early_in_slot)
        yield


def is_told(trial: Trial, device: str, kind: type) -> bool:
    return isinstance(trial.physics.commands[device], kind)


def within_limits(trial: Trial) -> bool:
    return -layout.EXPORT_MW - MARGIN_MW <= trial.physics.grid_mw <= layout.IMPORT_MW + MARGIN_MW


def lose_grid(trial: Trial) -> None:
    with trial.price(USUAL):
        trial.prepare("batch work runs", lambda: trial.moment.batch_servers and is_told(trial, "generator", Release))
        with outage(trial):
            trial.expect("generator asked to run", lambda: is_told(trial, "generator", Run), AT_ONCE_S)
            trial.expect("batch work held", lambda: not trial.moment.batch_servers, AT_ONCE_S)
            trial.expect("load covered", lambda: trial.physics.unserved_mw < MARGIN_MW, 2 * SLOT_S)
            trial.hold(1.0)
        trial.keep("waits for a stable grid", lambda: is_told(trial, "generator", Run), layout.STABLE_S / 2)
        trial.expect("handed back", lambda: is_told(trial, "generator", Release), layout.STABLE_S + 2 * SLOT_S)


def lose_grid_in_sun(trial: Trial) -> None:
    with sun(trial, layout.SOLAR_MW), trial.price(DEAR):
        trial.prepare("the site exports", lambda: trial.physics.grid_mw < -0.1)
        with outage(trial):
            trial.expect("surplus stored or curtailed", lambda: trial.physics.unserved_mw > -MARGIN_MW, BY_GENERATOR_S)
            trial.hold(2.0)


def lose_grid_when_short(trial: Trial) -> None:
    carried = (layout.GENERATOR_MW - layout.IDLE_MW) / layout.MW_PER_SERVER
    key, heard = (trial.site.name, "announcement"), trial.operator.peer_messages
    with trial.price(CHEAP, others=USUAL), sun(trial, 0.0), derated(trial, 0.0):
        trial.prepare("the site is busy", lambda: trial.early_in_slot and trial.booked_servers() > 700)
        before = heard.get(key)
        with outage(trial):
            trial.expect("renegotiation begun", lambda: heard.get(key) is not before, AT_ONCE_S)
            trial.expect("load moved away", lambda: trial.booked_servers() <= carried + 1, 2 * SLOT_S)
            trial.expect("load covered", lambda: trial.physics.unserved_mw < MARGIN_MW, SLOT_S)


def jump_load(trial: Trial) -> None:
    with trial.price(CHEAP, others=USUAL):
        trial.prepare("the import limit is near", lambda: trial.physics.grid_mw > layout.IMPORT_MW - 0.25)
        with extra_load(trial, 0.7 if trial.alone else trial.random.uniform(-0.5, 0.8)):
            trial.expect("import limit held", lambda: within_limits(trial), BY_GENERATOR_S)
            trial.hold(SLOT_S)


def step_load(trial: Trial) -> None:
    """One that the battery can take up alone, which is when a slow meter would make it hunt."""
    with trial.price(CHEAP, others=USUAL):
        trial.prepare("a slot begins", lambda: trial.early_in_slot and trial.booked_servers() > 900)
        with extra_load(trial, layout.IMPORT_MW + 0.25 - trial.physics.grid_mw):
            trial.expect("import limit held", lambda: within_limits(trial), BY_BATTERY_S)
            trial.hold(SLOT_S)


def drop_load(trial: Trial) -> None:
    with trial.price(DEAR):
        trial.prepare("the export limit is reached", lambda: trial.physics.grid_mw < MARGIN_MW - layout.EXPORT_MW)
        with extra_load(trial, -0.5):
            trial.expect("export limit held", lambda: within_limits(trial), BY_GENERATOR_S)
            trial.hold(SLOT_S)


def jump_sun(trial: Trial) -> None:
    with trial.price(DEAR), sun(trial, layout.SOLAR_MW if trial.alone else trial.random.uniform(0, layout.SOLAR_MW)):
        trial.expect("sun taken up", lambda: trial.physics.solar_mw > 0.7 and within_limits(trial), 2 * SLOT_S)
        trial.hold(2.0)


def derate_battery(trial: Trial) -> None:
    def told_mw() -> float:
        command = trial.physics.commands["battery"]
        return abs(command.power_w) / WATTS_PER_MW if isinstance(command, SetPower) else 0.0

    with _battery_at_work(trial), derated(trial, 0.2 if trial.alone else trial.random.uniform(0, 0.8)):
        trial.expect("live limit held", lambda: told_mw() <= trial.physics.battery_limit_mw + 0.002, AT_ONCE_S)
        trial.hold(2.0)


def exhaust_battery(trial: Trial) -> None:
    """A load that the site cannot carry, so that only the reserve stops the battery."""
    floor = layout.MIN_CHARGE + layout.RESERVE
    with extra_load(trial, 2.7):
        trial.prepare("the battery runs out", lambda: trial.physics.state_of_charge < floor + 0.01)
        trial.mark()
        with trial.alarm(AlarmKind.GRID_LIMIT):
            trial.expect("discharge ended", lambda: trial.physics.battery_mw < MARGIN_MW, BY_BATTERY_S)
            trial.hold(2.0)


def break_device(device: str, fault: Fault, trial: Trial) -> None:
    with device_fault(trial, device, fault), trial.alarm(*UNUSABLE, subject=device):
        trial.expect("reading dropped", trial.shows(lambda status: _power_mw(status, device) is None), AT_ONCE_S)
        if trial.alone and device != "generator":
            with extra_load(trial, layout.IMPORT_MW + 0.2 - trial.physics.grid_mw):
                trial.expect("the rest holds the limit", lambda: within_limits(trial), 2 * SLOT_S)
        trial.hold()
    _expect_rejoin(trial, device)


def stick_battery(trial: Trial) -> None:
    with _battery_at_work(trial), device_fault(trial, "battery", Fault.STUCK):
        trial.expect("battery released", lambda: is_told(trial, "battery", Release), NOTICE_S)
        trial.hold()
    _expect_rejoin(trial, "battery")


def silence_both_meters(trial: Trial) -> None:
    with device_fault(trial, "grid", Fault.SILENCE), device_fault(trial, "load", Fault.SILENCE):
        trial.expect("battery released", lambda: is_told(trial, "battery", Release), 5 * CYCLE_S + BY_BATTERY_S)
        trial.hold(1.0)
    trial.expect("rejoined", lambda: is_told(trial, "battery", SetPower), NOTICE_S)


def upset_any_device(trial: Trial) -> None:
    """Every other pairing of a device and a fault. Alone, it plays one."""
    device = trial.random.choice(("load", *layout.SOURCES)) if not trial.alone else "battery"
    fault = trial.random.choice(list(Fault)) if not trial.alone else Fault.IGNORE_WRITES
    with device_fault(trial, device, fault):
        trial.hold(SLOT_S)
    _expect_rejoin(trial, device)


def silence_grid_sensor(trial: Trial) -> None:
    with device_fault(trial, layout.grid_sensor(trial.site.name), Fault.SILENCE), trial.alarm(AlarmKind.GRID_UNKNOWN):
        trial.keep("no island", lambda: trial.moment.activity != "island", 2.0)
        trial.hold()
    trial.expect("rejoined", trial.shows(lambda status: status.grid == "up"), NOTICE_S)


def _expect_rejoin(trial: Trial, device: str) -> None:
    def is_back(status: Status) -> bool:
        return _power_mw(status, device) is not None and all(alarm.subject != device for alarm in status.alarms)

    trial.expect("rejoined", trial.shows(is_back), NOTICE_S)


def _power_mw(status: Status, device: str) -> float | None:
    return next(each.power_mw for each in status.devices if each.name == device)


def _broken(device: str, fault: Fault, name: str) -> Variant:
    return Variant("devices", name, partial(break_device, device, fault), (device,))


VARIANTS = (
    Variant("grid", "outage-by-switch", lose_grid, ("mains",), site=layout.SWITCHED_SITE),
    Variant("grid", "outage-by-voltage", lose_grid, ("mains",)),
    Variant("grid", "outage-on-battery", lose_grid, ("mains",), site=layout.BATTERY_FORMED_SITE),
    Variant("grid", "outage-in-sun", lose_grid_in_sun, ("mains", "sun")),
    Variant("grid", "outage-when-short", lose_grid_when_short),
    Variant("grid", "silent-grid-sensor", silence_grid_sensor, ("grid", "breaker")),
    Variant("jumps", "load-jump", jump_load, ("extra load",)),
    Variant("jumps", "load-step", step_load),
    Variant("jumps", "load-drop", drop_load, ("extra load",)),
    Variant("jumps", "sun-jump", jump_sun, ("sun",)),
    Variant("jumps", "battery-derated", derate_battery, ("derating",)),
    Variant("jumps", "battery-exhausted", exhaust_battery),
    _broken("battery", Fault.SILENCE, "silent-battery"),
    _broken("solar", Fault.SILENCE, "silent-inverter"),
    _broken("generator", Fault.SILENCE, "silent-generator"),
    _broken("grid", Fault.SILENCE, "silent-meter"),
    _broken("battery", Fault.NONSENSE, "nonsense-battery"),
    _broken("grid", Fault.NONSENSE, "nonsense-meter"),
    Variant("devices", "stuck-battery", stick_battery, ("battery",)),
    Variant("devices", "both-meters-silent", silence_both_meters, ("grid", "load")),
    Variant("devices", "other-device-faults", upset_any_device, ("load", *layout.SOURCES)),
)
