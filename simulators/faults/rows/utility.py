"""Faults of the utility and of the switchgear: outages, dips, tests on load and transfers."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

from controller.alarms import AlarmKind
from controller.state.lockouts import set_lockout
from drivers.devices import Release
from simulators.devices.faults import Fault
from simulators.faults import layout
from simulators.faults.layout import CHEAP, DEAR, SLOT_S, USUAL
from simulators.faults.moments import Life
from simulators.faults.rows.power import battery_at_work, changed, derated, device_fault, extra_load, is_told, sun
from simulators.faults.rules import BY_GENERATOR_S, MARGIN_MW, NOTICE_S, SURE_S
from simulators.faults.trial import Trial, Variant

SWITCHED = layout.Setup(transfer_switches=True)


@contextmanager
def outage(trial: Trial) -> Iterator[None]:
    _reach_control(trial)
    with changed(trial, lambda plant: plant, "grid_up", False):
        yield


def _reach_control(trial: Trial) -> None:
    """No controller can end a setpoint that it cannot reach, so the utility never goes while one is out of reach."""

    def in_reach() -> bool:
        moment = trial.moment
        cut_off = layout.SOURCES if moment.life is not Life.RUNNING else moment.device_faults.keys() & layout.SOURCES
        return all(is_told(trial, name, Release) for name in cut_off)

    trial.rig.wait(in_reach, math.inf)
    trial.site.reacting_until_s = time.monotonic() + SURE_S


def _wired(trial: Trial, **traits: Any) -> AbstractContextManager[None]:
    return changed(trial, lambda plant: plant, "traits", replace(trial.rig.setup.traits(trial.site.name), **traits))


def _is_covered(trial: Trial) -> bool:
    return abs(trial.physics.short_mw) < MARGIN_MW


def _expect_return(trial: Trial) -> None:
    trial.expect("back on the utility", lambda: trial.physics.connected, NOTICE_S)
    trial.expect("planning again", lambda: trial.moment.activity == "plan", layout.STABLE_S + 2 * SLOT_S)


def lose_grid(trial: Trial) -> None:
    with trial.price(USUAL):
        trial.prepare("batch work runs", lambda: trial.moment.batch_servers and is_told(trial, "generator", Release))
        with outage(trial):
            trial.expect("generator runs", lambda: trial.physics.engine_runs, BY_GENERATOR_S)
            trial.expect("batch work held", lambda: not trial.moment.batch_servers, SURE_S)
            trial.expect("load covered", lambda: trial.physics.short_mw < MARGIN_MW, 2 * SLOT_S)
            trial.hold(1.0)
        trial.keep("waits for a stable grid", lambda: trial.moment.activity == "island", layout.STABLE_S / 2)
        trial.expect("handed back", lambda: not trial.physics.engine_runs, layout.STABLE_S + 2 * SLOT_S)


def lose_grid_in_sun(trial: Trial) -> None:
    with sun(trial, layout.SOLAR_MW), trial.price(DEAR):
        trial.prepare("the site exports", lambda: trial.physics.grid_mw < -0.1)
        with outage(trial):
            trial.expect("surplus stored or curtailed", lambda: trial.physics.short_mw > -MARGIN_MW, BY_GENERATOR_S)
            trial.hold(2.0)


def lose_grid_when_short(trial: Trial) -> None:
    carried = (layout.GENERATOR_MW - layout.IDLE_MW) / layout.MW_PER_SERVER
    key, heard = (trial.site.name, "announcement"), trial.operator.peer_messages
    with trial.price(CHEAP, others=USUAL), sun(trial, 0.0), derated(trial, 0.0):
        trial.prepare("the site is busy", lambda: trial.early_in_slot and trial.booked_servers() > 700)
        before = heard.get(key)
        with outage(trial):
            trial.expect("renegotiation begun", lambda: heard.get(key) is not before, SURE_S)
            trial.expect("load moved away", lambda: trial.booked_servers() <= carried + 1, 2 * SLOT_S)
            trial.expect("load covered", lambda: trial.physics.short_mw < MARGIN_MW, SLOT_S)


def silence_grid_sensor(trial: Trial) -> None:
    # Beside a silent switch, the flow through the meter may still prove the connection.
    kind = AlarmKind.DEVICE_OFFLINE if trial.site.name == layout.SWITCHED_SITE else AlarmKind.GRID_UNKNOWN
    with device_fault(trial, layout.grid_sensor(trial.site.name), Fault.SILENCE), trial.alarm(kind):
        trial.keep("no island", lambda: trial.moment.activity != "island", 2.0)
        trial.hold()
    trial.expect("rejoined", trial.shows(lambda status: status.grid == "up"), NOTICE_S)


def lose_grid_and_meter(trial: Trial) -> None:
    """The meter's silence is all that the outage shows, and the generator cannot carry the battery's charging too."""
    with battery_at_work(trial), _wired(trial, meters_need_utility=True), outage(trial):
        trial.expect("charging ended", lambda: trial.physics.engine_runs and _is_covered(trial), NOTICE_S)
        trial.hold(layout.TRAITS.overload_trip_s)
    _expect_return(trial)


def await_retransfer(trial: Trial) -> None:
    """The voltage is back for longer than `stable_time`, and the switch waits for an operator."""
    with trial.price(USUAL), _wired(trial, manual_retransfer=True):
        with outage(trial):
            trial.prepare("the generator carries the site", lambda: trial.physics.generator_mw > 0.3)
        trial.keep("generator kept", lambda: trial.physics.engine_runs, 2 * layout.STABLE_S + 1)
        trial.hold()
    _expect_return(trial)


def transfer_for_test(trial: Trial) -> None:
    with battery_at_work(trial):
        _reach_control(trial)
        with changed(trial, lambda plant: plant.switch, "testing", True):
            trial.expect("seen as an island", lambda: trial.moment.activity == "island", NOTICE_S)
            trial.expect("load covered", lambda: _is_covered(trial), NOTICE_S)
            trial.hold(1.0)
    _expect_return(trial)


def dip(trial: Trial) -> None:
    with trial.price(USUAL):
        # Until then, a plan from a dear price may still start the generator.
        planned = trial.shows(lambda status: status.plan and math.isclose(status.plan.buy_price or 0.0, USUAL))
        trial.prepare("the price is planned with", planned)
        trial.prepare("the generator stands", lambda: not trial.physics.engine_runs)
        with trial.site.plants() as plants:
            for plant in plants:
                plant.feeds[0].dip(0.4, 1.2 * layout.CYCLE_S)
        trial.keep("nothing started", lambda: not trial.physics.engine_runs and trial.moment.activity != "island", 2.0)


def lose_sight_of_former(trial: Trial) -> None:
    """Then the load falls. A battery that went on giving would drive the generator as a motor."""
    with trial.price(CHEAP, others=CHEAP):
        trial.prepare("the battery is full", lambda: trial.physics.state_of_charge > 0.7)
        with outage(trial):
            trial.prepare("the generator carries the site", lambda: trial.physics.generator_mw > 0.3)
            with device_fault(trial, "generator", Fault.SILENCE), extra_load(trial, -0.4):
                trial.hold(layout.TRAITS.reverse_power_trip_s + 1)
                trial.check("generator not tripped", trial.physics.engine_runs)
    _expect_return(trial)


def watch_standby_set(trial: Trial) -> None:
    with extra_load(trial, 1.3):
        trial.hold(2.0)
    with outage(trial), trial.alarm(AlarmKind.GRID_LOST):
        trial.expect("load covered", lambda: trial.physics.generator_mw and _is_covered(trial), NOTICE_S)
    _expect_return(trial)
    trial.check("never written to", not trial.site.plant.writes("generator"))


def request_transfer(trial: Trial) -> None:
    """The config does not say that a request to run moves the site onto the set."""
    with derated(trial, 0.0), extra_load(trial, 1.3):
        trial.prepare("the site is moved onto the set", lambda: not trial.physics.connected)
        trial.mark()
        trial.expect("request withdrawn", lambda: trial.physics.connected, 2 * NOTICE_S)
        trial.keep("not asked again", lambda: trial.physics.connected, SLOT_S)
    alarm = (AlarmKind.UNEXPECTED_TRANSFER, "generator")
    trial.check("alarm unexpected_transfer", alarm in trial.moment.alarms)
    for locked in (True, False):  # which is how an operator clears it
        set_lockout(trial.site.state_folder, "generator", locked=locked)
        trial.hold(1.0)


VARIANTS = (
    Variant("grid", "outage-by-switch", lose_grid, ("mains",), site=layout.SWITCHED_SITE),
    Variant("grid", "outage-by-voltage", lose_grid, ("mains",)),
    Variant("grid", "outage-on-battery", lose_grid, ("mains",), site=layout.BATTERY_FORMED_SITE),
    Variant("grid", "outage-in-sun", lose_grid_in_sun, ("mains", "sun")),
    Variant("grid", "outage-when-short", lose_grid_when_short),
    Variant("grid", "silent-grid-sensor", silence_grid_sensor, ("grid", "breaker")),
    Variant("grid", "outage-with-dead-meter", lose_grid_and_meter, ("mains", "grid")),
    Variant("grid", "late-retransfer", await_retransfer, ("mains",), site=layout.BATTERY_FORMED_SITE),
    Variant("grid", "test-on-load", transfer_for_test, ("mains",)),
    Variant("grid", "dip", dip, ("mains",)),
    Variant("grid", "silent-former", lose_sight_of_former),
    Variant("grid", "standby-set", watch_standby_set, site="north", setup=SWITCHED),
    Variant("grid", "undeclared-standby-set", request_transfer, setup=SWITCHED),
)
