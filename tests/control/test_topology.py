"""What the site believes about its supply, and what it does while it is not sure."""

from dataclasses import astuple

import pytest

from controller.control.safe import safe_commands
from drivers.devices import EngineState, Release, Run, SetPower
from simulators.plant.physics import Transition
from tests.control.rig import LOAD_METER, Rig, plan, site

VOLTAGE = {"min_voltage": "200 V"}
BY_BATTERY = VOLTAGE | {"formed_by": "bess"}
STANDBY = {"operation": "standby", "run_for_price": False}
ON_GRID = ("yes", "yes", "utility")


def picture(rig):
    return astuple(rig.decision.topology)


def short_mw(rig):
    return rig.plant.balance().unserved_mw


@pytest.mark.parametrize(
    ("closed", "volts", "flow_mw", "expected", "grid"),
    [
        (True, 230, 3, ON_GRID, "up"),
        (True, 230, 0, ON_GRID, "up"),
        (None, 230, 3, ON_GRID, "up"),  # the flow is proof
        (True, None, 3, ON_GRID, "up"),
        (True, None, None, ("unknown", "yes", "unknown"), "unknown"),
        (None, 230, 0, ("yes", "unknown", "unknown"), "unknown"),  # a voltage is no connection
        (False, 230, 3, ("yes", "unknown", "unknown"), "unknown"),
        (True, 0, 3, ("unknown", "yes", "unknown"), "unknown"),
        (False, 230, 0, ("yes", "no", "battery"), "down"),
        (True, 0, 0, ("no", "yes", "battery"), "down"),
        (None, 0, 0, ("no", "no", "battery"), "down"),
        (False, None, None, ("unknown", "no", "battery"), "down"),
    ],
)
def test_the_evidence_is_weighed(closed, volts, flow_mw, expected, grid):
    rig = Rig(site(VOLTAGE, generator=[], inverter=[]))
    power_w = None if flow_mw is None else flow_mw * 1e6
    rig.falsified = {"breaker": {"closed": closed}, "main": {"voltage_v": volts, "power_w": power_w}}
    rig.run(5)
    assert (picture(rig), rig.decision.grid) == (expected, grid)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("main", {"voltage_v": 0.0}),
        ("main", {"voltage_v": 0.0, "power_w": 0.0}),
        ("main", {"power_w": 9e6}),
        ("main", {"power_w": 1e12}),
        ("breaker", {"closed": False}),
        ("bess", {"power_w": 1e12}),
        ("gen", {"engine": EngineState.RUNNING, "power_w": 3e6}),
    ],
)
@pytest.mark.parametrize("cycles", [1, 2])
def test_an_odd_sample_or_a_dip_starts_nothing_and_releases_nothing(name, fields, cycles):
    rig = Rig(site(BY_BATTERY), load=5.5)
    rig.run(10)
    rig.falsified[name] = fields
    seen = rig.run(cycles, lambda rig: rig.decision)
    rig.falsified.clear()
    seen += rig.run(15, lambda rig: rig.decision)
    assert {(each.mode, each.hold_batch, type(each.commands["bess"])) for each in seen} == {("plan", False, SetPower)}
    assert (rig.plant.generators["gen"].starts, rig.grid_mw) == (0, pytest.approx(5))


def test_one_odd_sample_does_not_end_an_island():
    rig = Rig(site(BY_BATTERY), load=2.0)
    rig.plant.grid_up = False
    rig.run(20)
    rig.falsified = {"breaker": {"closed": True}, "main": {"voltage_v": 230.0, "power_w": 2e6}}
    assert (rig.cycle().commands["bess"], rig.decision.grid) == (Release(), "down")
    assert short_mw(rig) == 0


def test_an_outage_that_silences_the_meter_ends_charging_and_is_seen_from_the_generator():
    equipment = site(VOLTAGE, switch=[], meter=[{}, LOAD_METER], generator={"rating": "3.2 MW"})
    rig = Rig(equipment, start_delay_s=3)
    rig.plan = plan(battery=-1)
    rig.run(5)
    rig.plant.grid_up, rig.silent = False, {"main"}
    assert max(rig.run(20, short_mw)[3:]) == 0
    assert (rig.power_mw("bess"), picture(rig)) == (0, ("unknown", "no", "generator"))


@pytest.mark.parametrize("transition", [Transition.OPEN, Transition.CLOSED])
def test_a_standby_set_is_only_watched_and_never_charges_the_battery(transition):
    rig = Rig(site(VOLTAGE, generator=STANDBY, switch=[]), load=3.5, transition=transition, start_delay_s=3)
    rig.plan = plan(battery=-1, generator=2)
    touched = rig.run(5, lambda rig: "gen" in rig.decision.commands)
    assert (rig.power_mw("bess"), rig.resources().generator) == (-1, None)
    rig.plant.switch.testing = True
    touched += rig.run(20, lambda rig: "gen" in rig.decision.commands or short_mw(rig) > 0)
    assert (picture(rig), rig.power_mw("bess"), rig.decision.redundancy_lost) == (("yes", "no", "generator"), 0, True)
    rig.plant.switch.testing = False
    touched += rig.run(40, lambda rig: "gen" in rig.decision.commands)
    assert (rig.decision.mode, any(touched), "gen" in safe_commands(rig.equipment, rig.look())) == (
        "plan",
        False,
        False,
    )


def test_a_returned_voltage_unloads_nothing_and_the_reconnection_is_found_by_a_trial_import():
    rig = Rig(site(BY_BATTERY, switch=[]), load=2.5, manual_retransfer=True)
    rig.plant.grid_up = False
    rig.run(20)
    rig.plant.grid_up = True
    assert min(rig.run(150, lambda rig: rig.power_mw("gen"))) > 2.3
    assert (picture(rig), rig.plant.energy.surplus_mwh) == (("yes", "no", "battery"), 0)
    for state in (rig.state, None):  # an exit, and the release after a crash
        assert "gen" not in safe_commands(rig.equipment, rig.look(), state)
    rig.plant.switch.retransfer_pressed = True
    rig.run(130)
    assert (rig.decision.mode, rig.plant.generators["gen"].engine, rig.grid_mw) == ("plan", "stopped", 2.5)


def test_a_battery_that_leaves_its_setpoint_shows_a_disconnection():
    rig = Rig(site(BY_BATTERY, switch=[], generator=[], battery=[{}, {"name": "bulk"}]), load=0.8)
    rig.run(3)
    rig.plant.switch.testing = True
    assert min(rig.run(20, lambda rig: rig.power_mw("bulk"))) >= 0
    assert picture(rig) == ("yes", "no", "battery")


def test_a_site_that_covers_its_own_load_stays_connected():
    rig = Rig(site(VOLTAGE | {"export_limit": "0 MW"}, switch=[], battery=[]), load=1.0, sun=4.0)
    assert set(rig.run(100, picture)) == {ON_GRID}
    assert rig.grid_mw == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("switch", [{}, []], ids=["switch", "no switch"])
def test_a_request_that_takes_the_site_off_the_utility_is_withdrawn_for_good(switch):
    equipment = site(VOLTAGE, switch=switch, battery=[], generator={"rating": "6 MW"})
    rig = Rig(equipment, load=5.5, transition=Transition.OPEN, start_delay_s=3)
    rig.run(40)
    rig.restart()
    assert all(rig.run(100, lambda rig: rig.plant.connected and "gen" not in rig.decision.commands))
    assert (rig.plant.switch.retransfers, rig.resources().generator) == (1, None)
    assert ("unexpected_transfer", "gen") in rig.alarms
    rig.locked_out = {"gen"}
    rig.cycle()
    assert not rig.record().transfers_site


@pytest.mark.parametrize("former", ["bess", "first"])  # without a battery, the switch stays closed for a while
def test_a_request_does_not_hold_a_site_on_a_set_that_started_by_itself(former):
    generators = [{}, {"name": "first", "rating": "1 MW"}][: 1 + (former == "first")]
    equipment = site(VOLTAGE | {"formed_by": former}, generator=generators)
    rig = Rig(equipment, transition=Transition.OPEN, retransfer_delay_s=5, start_delay_s=9, cycle_s=2)
    rig.plant.grid_up = False
    rig.run(20)
    assert isinstance(rig.decision.commands["gen"], Run)
    rig.plant.grid_up = True
    rig.run(200)
    assert (rig.decision.mode, rig.plant.switch.retransfers, rig.plant.connected) == ("plan", 1, True)


@pytest.mark.parametrize("meters", [[{}], [{}, LOAD_METER]], ids=["balance", "load meter"])
def test_a_silent_former_keeps_its_load(meters):
    rig = Rig(site(meter=meters), load=0.9)
    rig.plant.grid_up = False
    rig.run(10)
    rig.silent = {"gen"}
    rig.run(10)
    rig.plant.load_mw = 0.5
    rig.run(10)
    assert (rig.power_mw("bess"), rig.plant.energy.surplus_mwh) == (0, 0)


def two_feeds(**options):
    meters = [{"name": name, "import_limit": "2.6 MW"} for name in "ab"]
    rig = Rig(site(VOLTAGE, meter=meters, switch=[], generator=[]), **options)
    rig.run(2)
    return rig


@pytest.mark.parametrize("meter_dies", [False, True])
def test_a_dead_feed_lowers_the_limit(meter_dies):
    rig = two_feeds(load=3.2)
    rig.plant.feeds[0].live = False
    rig.run(5)
    rig.silent = {"a"} if meter_dies else set()
    rig.run(15)
    assert (rig.grid_mw, rig.resources().import_limit_mw) == pytest.approx((2.6, 2.6))
    assert (rig.decision.mode, rig.decision.redundancy_lost, ("feed_lost", "a") in rig.alarms) == ("plan", True, True)
    rig.plant.feeds[0].live, rig.silent = True, set()
    rig.run(10)
    assert (rig.grid_mw, rig.alarms) == (pytest.approx(3.2), set())


def test_the_fuller_feed_keeps_its_own_limit():
    rig = two_feeds(load=4.0)
    rig.plant.feeds[0].weight = 3
    rig.run(10)
    assert (rig.plant.balance().by_feed_mw[0], rig.alarms) == (pytest.approx(2.6), set())


@pytest.mark.parametrize("meters", [[{}], [{}, LOAD_METER]], ids=["balance", "load meter"])
def test_a_forming_battery_shows_an_outage_that_silences_the_meter(meters):
    rig = Rig(site(BY_BATTERY, switch=[], meter=meters), load=0.8)
    rig.run(3)
    rig.plant.grid_up, rig.silent = False, {"main"}
    rig.run(30)
    assert (rig.decision.mode, rig.power_mw("gen") >= 0.8) == ("island", True)


def test_an_island_on_a_standby_set_keeps_its_capacity_in_the_plan():
    rig = Rig(site(generator=STANDBY), transition=Transition.OPEN)
    rig.plant.grid_up = False
    rig.run(10)
    assert (rig.resources().generator.max_mw, rig.resources().generator.run_for_price) == (4, False)


def test_a_test_on_load_just_after_a_start_does_not_cost_a_parallel_set_its_duty():
    rig = Rig(site(VOLTAGE, generator={"operation": "parallel"}))
    rig.plan = plan(generator=2)
    rig.run(12)
    rig.plant.switch.testing = True
    rig.run(20)
    rig.plant.switch.testing = False
    rig.run(80)
    assert (rig.power_mw("gen"), rig.alarms) == (2, set())


def test_a_meter_that_falls_silent_after_the_return_starts_no_generator():
    rig = Rig(site(VOLTAGE | {"stable_time": "5 min"}, switch=[]), transition=Transition.OPEN)
    for rig.plant.grid_up in (False, True):
        rig.run(10)
    rig.silent = {"main"}
    assert all(rig.run(30, lambda rig: rig.plant.connected))


def returning_island():
    """No switch, and a generator that just covers the load, so that nothing flows when the grid is back."""
    rig = Rig(site(BY_BATTERY, switch=[], meter=[{}, LOAD_METER]), load=3.0, sun=1.0)
    rig.run(3)
    rig.plant.grid_up = False
    rig.run(40)
    return rig


def test_the_wait_for_a_stable_grid_keeps_the_flow_that_proves_it():
    rig = returning_island()
    rig.plant.grid_up = True
    rig.run(10)
    assert (rig.decision.mode, picture(rig)) == ("island", ON_GRID)
    rig.silent = {"bess"}
    assert set(rig.run(20, picture)) == {ON_GRID}
    assert rig.decision.mode == "plan"


def test_the_import_that_ends_a_doubt_allows_for_a_silent_inverter():
    rig = Rig(site(BY_BATTERY, switch=[], meter=[{}, LOAD_METER]), load=3.0, sun=1.0)
    rig.plan = plan(generator=3.0 - 1.0)
    rig.run(40)
    assert rig.grid_mw == pytest.approx(0)
    rig.silent = {"bess", "pv"}
    assert ON_GRID in rig.run(60, picture)[-15:]


def test_a_former_that_answers_again_is_left_a_trial_import_at_once():
    rig = returning_island()
    rig.silent = {"bess"}
    rig.run(10)
    rig.plant.grid_up = True
    rig.run(30)  # past the trial that follows the return of the voltage
    assert (rig.grid_mw, picture(rig)[1]) == (pytest.approx(0), "unknown")
    rig.silent = set()
    rig.run(15)
    assert picture(rig) == ON_GRID


@pytest.mark.parametrize("outage_s", [2, 4, 7, 12])
@pytest.mark.parametrize("running", [False, True])
def test_a_short_outage_with_a_late_retransfer_is_taken_neither_for_a_return_nor_for_a_transfer(outage_s, running):
    equipment = site(grid={"min_voltage": "180 V", "formed_by": "bess"}, switch=[], generator={"min_load": "0 MW"})
    rig = Rig(equipment, load=0.9, meter_lag_s=2, manual_retransfer=True)
    rig.plan = plan(generator=0.3 * running)
    rig.run(15)
    rig.plant.grid_up = False
    rig.run(outage_s)
    rig.plant.grid_up = True
    assert "up" not in rig.run(90, lambda rig: rig.decision.grid)[2:]
    assert (rig.alarms, rig.plant.connected) == ({("grid_lost", "")}, False)
    assert rig.power_mw("gen") > 0.5
