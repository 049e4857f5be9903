"""Which of several meters, batteries or feeds is at fault."""

import pytest

from drivers.devices import Release, SetPower
from tests.control.rig import LOAD_METER, Rig, plan, site

METERS = [[{}], [{}, LOAD_METER]]
FEEDS = [{"name": name, "import_limit": "3 MW"} for name in "ab"]


def reverse(rig, name):
    battery = rig.plant.batteries[name]
    receive = battery.receive
    battery.receive = lambda command: receive(SetPower(-command.power_w) if isinstance(command, SetPower) else command)
    rig.plant.sensors.gains[name] = -1


@pytest.mark.parametrize("meters", METERS)
@pytest.mark.parametrize("resolution", [0.001, 0.01])
def test_one_reversed_battery_of_two_is_named_by_its_state_of_charge(meters, resolution):
    rig = Rig(site(meter=meters, generator=[], battery=[{}, {"name": "other"}]), load=5.5, cycle_s=2)
    reverse(rig, "other")
    for _ in range(round(30 + 50_000 * resolution)):
        for name, battery in rig.plant.batteries.items():
            rig.falsified[name] = {"state_of_charge": round(battery.state_of_charge / resolution) * resolution}
        rig.cycle()
        if rig.alarms == {("device_implausible", "other")}:
            break
    rig.run(10)
    assert rig.alarms == {("device_implausible", "other")}
    assert (rig.power_mw("other"), rig.grid_mw) == pytest.approx((0, 5))


def test_a_reversed_battery_does_not_overload_an_island():
    standby = {"operation": "standby", "run_for_price": False}
    rig = Rig(site(generator=standby, battery=[{}, {"name": "other"}]), load=3.9, ups_s=30, overload_trip_s=20)
    reverse(rig, "other")
    rig.run(5)
    rig.plant.grid_up = False
    assert rig.run(40, lambda rig: rig.plant.balance().short_mw)[15:] == [0] * 25
    assert rig.alarms == {("device_implausible", "other"), ("grid_lost", "")}


@pytest.mark.parametrize("gain", [0, 0.001, 0.1])
def test_a_grid_meter_that_falls_to_nothing_is_blamed_and_not_the_load_meter(gain):
    rig = Rig(site(meter=METERS[1], generator=[]), load=4.5)
    rig.plan = plan(battery=-1)
    rig.run(20)
    rig.plant.sensors.gains["main"] = gain
    assert max(rig.run(60, lambda rig: rig.grid_mw)) <= 5 + 1e-6
    assert rig.alarms == {("device_implausible", "main")}


def test_a_load_meter_that_misses_a_rise_is_blamed_and_not_the_grid_meter():
    rig = Rig(site(meter=METERS[1], generator=[]), load=5.1)
    rig.run(20)
    rig.stuck.add("it")
    rig.plant.load_mw = 6.0
    assert rig.run(90, lambda rig: rig.grid_mw)[15:] == pytest.approx([5] * 75)
    assert rig.alarms == {("device_implausible", "it")}


def test_nothing_is_charged_on_the_word_of_the_meter_that_shows_the_lower_load():
    rig = Rig(site(meter=METERS[1], generator=[]))
    rig.plan = plan(battery=-1)
    rig.run(20)
    rig.plant.sensors.gains["it"] = 2
    assert rig.run(40, lambda rig: rig.power_mw("bess"))[7:] == [0] * 33


def test_a_silent_feed_is_taken_to_carry_its_share():
    rig = Rig(site(meter=FEEDS, generator=[]), load=4.0)
    rig.plan = plan(battery=-1)
    rig.run(20)
    rig.silent.add("b")
    assert rig.run(20, lambda rig: rig.power_mw("bess"))[8:] == [0] * 12
    rig.plant.load_mw = 5.6
    rig.run(60)
    assert (rig.alarms, rig.grid_mw) == ({("device_offline", "b")}, pytest.approx(5, abs=0.01))


def test_a_feed_that_dies_with_its_meter_is_named_and_lowers_the_limit():
    rig = Rig(site(meter=FEEDS, generator=[]), load=3.6)
    rig.run(20)
    rig.plant.feeds[1].live = False
    rig.silent.add("b")
    rig.run(30)
    assert (rig.alarms, rig.grid_mw) == ({("device_offline", "b"), ("feed_lost", "b")}, pytest.approx(3))
    assert rig.resources().import_limit_mw == 3


def test_one_stuck_meter_of_two_is_named():
    rig = Rig(site(meter=FEEDS, generator=[]), load=4.0)
    rig.run(20)
    rig.stuck.add("b")
    rig.plan = plan(battery=0.5)
    rig.run(20)
    assert rig.alarms == {("device_implausible", "b")}


@pytest.mark.parametrize(("cool_down_s", "alarm"), [(0, "generator_start_failed"), (30, "device_not_following")])
def test_a_set_that_another_client_stops_is_named_and_needs_no_rest(cool_down_s, alarm):
    rig = Rig(site(battery=[], generator={"min_rest": "10 min"}), load=6.5, cool_down_s=cool_down_s, start_delay_s=3)
    rig.only_changes = True
    rig.run(40)
    rig.plant.command("gen", Release())
    rig.run(40)
    assert (rig.alarms, rig.grid_mw) == ({(alarm, "gen")}, pytest.approx(5))


def test_an_island_never_gives_up_a_set_that_starts_and_reports_no_fault():
    rig = Rig(site(grid={"formed_by": "bess"}), load=0.9, start_delay_s=3)
    rig.only_changes, rig.plant.grid_up = True, False
    for _ in range(5):
        rig.run(25)
        assert rig.power_mw("gen") > 0.5
        rig.plant.command("gen", Release())
