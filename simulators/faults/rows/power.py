"""Faults of the plant: jumps and devices."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from controller.alarms import AlarmKind
from controller.telemetry.status import Status
from drivers.devices import Release, SetPower
from drivers.units import WATTS_PER_MW
from simulators.devices.faults import Fault
from simulators.faults import layout
from simulators.faults.layout import CHEAP, CYCLE_S, DEAR, SLOT_S, USUAL
from simulators.faults.moments import Trouble
from simulators.faults.rules import AT_ONCE_S, BY_BATTERY_S, BY_GENERATOR_S, MARGIN_MW, NOTICE_S
from simulators.faults.trial import Trial, Variant, among
from simulators.plant.physics import Microgrid

UNUSABLE = (AlarmKind.DEVICE_OFFLINE, AlarmKind.DEVICE_IMPLAUSIBLE)


@contextmanager
def changed(trial: Trial, part: Callable[[Microgrid], object], field: str, value: object) -> Iterator[None]:
    """A field of the plant, and of its twin."""
    with trial.site.plants() as plants:
        usual = getattr(part(plants[0]), field)
        for plant in plants:
            setattr(part(plant), field, value)
    trial.mark()
    yield
    with trial.site.plants() as plants:
        for plant in plants:
            setattr(part(plant), field, usual)
    trial.mark()


@contextmanager
def device_fault(trial: Trial, device: str, fault: Fault) -> Iterator[None]:
    trial.site.set_fault(device, fault)
    trial.mark()
    yield
    trial.site.set_fault(device, None)
    trial.mark()


def derated(trial: Trial, share: float, field: str = "derating") -> AbstractContextManager[None]:
    return changed(trial, lambda plant: plant.batteries["battery"], field, share)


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
def battery_at_work(trial: Trial) -> Iterator[None]:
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


def jump_load(trial: Trial) -> None:
    with trial.price(CHEAP, others=USUAL):
        trial.prepare("the import limit is near", lambda: trial.physics.grid_mw > layout.IMPORT_MW - 0.25)
        with extra_load(trial, 0.7 if trial.alone else trial.random.uniform(-0.5, 0.8)):
            trial.expect("import limit held", lambda: within_limits(trial), BY_GENERATOR_S)
            trial.hold(SLOT_S)


def step_load(trial: Trial) -> None:
    """One that the battery can take up alone, which is when a slow meter would make it hunt."""
    with trial.price(CHEAP, others=USUAL):
        trial.prepare("a slot begins", lambda: trial.early_in_slot and trial.booked_servers() > 800)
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

    with battery_at_work(trial), derated(trial, 0.2 if trial.alone else trial.random.uniform(0, 0.8)):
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
    with battery_at_work(trial), device_fault(trial, "battery", Fault.STUCK):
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


def derate_unreported(trial: Trial) -> None:
    """The load needs all that it can still give, even once the generator runs and the traffic has moved away."""
    with trial.price(CHEAP, others=CHEAP):
        trial.prepare("the battery is full", lambda: trial.physics.state_of_charge > 0.7)
        alarm = trial.alarm(AlarmKind.DEVICE_NOT_FOLLOWING, subject="battery")
        with derated(trial, 0.3, "hidden_derating"), extra_load(trial, 2.5), alarm:
            trial.keep("what it gives is kept", lambda: trial.physics.battery_mw > 0.15, 2.0)


def falsify(device: str, gain: float, trial: Trial) -> None:
    with trial.price(USUAL, others=USUAL), among(trial.site.troubles, Trouble.FALSE_READING):
        trial.prepare("the site draws power", lambda: trial.physics.grid_mw > 0.4)
        with changed(trial, lambda plant: plant.sensors, "gains", {device: gain}):
            trial.expect("named", trial.shows(lambda status: _is_named(status, device)), 2 * NOTICE_S)
            trial.keep("it drives nothing", lambda: within_limits(trial), 2.0)
        trial.expect("trusted again", trial.shows(lambda status: not _is_named(status, device)), 2 * NOTICE_S)


def overwrite_battery(trial: Trial) -> None:
    with battery_at_work(trial), among(trial.site.troubles, Trouble.OVERWRITTEN):
        trial.site.plant.overwrite("battery", Release())
        trial.mark()
        trial.expect("setpoint sent again", lambda: is_told(trial, "battery", SetPower), NOTICE_S)


def _is_named(status: Status, device: str) -> bool:
    return any(alarm.subject == device for alarm in status.alarms)


def _expect_rejoin(trial: Trial, device: str) -> None:
    def is_back(status: Status) -> bool:
        return _power_mw(status, device) is not None and not _is_named(status, device)

    trial.expect("rejoined", trial.shows(is_back), NOTICE_S)


def _power_mw(status: Status, device: str) -> float | None:
    return next(each.power_mw for each in status.devices if each.name == device)


def _broken(device: str, fault: Fault, name: str) -> Variant:
    return Variant("devices", name, partial(break_device, device, fault), (device,))


VARIANTS = (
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
    Variant("devices", "unreported-derating", derate_unreported),
    Variant("devices", "reversed-meter", partial(falsify, "grid", -1.0)),
    Variant("devices", "second-writer", overwrite_battery),
    Variant("devices", "other-device-faults", upset_any_device, ("load", *layout.SOURCES)),
)
