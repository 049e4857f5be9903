"""Faults that the cycle's own reaction would hide, because it ends the symptom before that has lasted."""

import random

import pytest

from drivers.devices import Release, SetPower
from tests.control.rig import LOAD_METER, Rig, plan, site

METERS = [[{}], [{}, LOAD_METER]]


@pytest.mark.parametrize("meters", METERS)
def test_a_battery_that_is_reversed_both_ways_is_named_and_put_to_rest(meters):
    rig = Rig(site(meter=meters, generator=[]), load=5.5)
    battery = rig.plant.batteries["bess"]
    receive = battery.receive
    battery.receive = lambda command: receive(SetPower(-command.power_w) if isinstance(command, SetPower) else command)
    rig.plant.sensors.gains["bess"] = -1
    assert rig.run(90, lambda rig: rig.power_mw("bess"))[25:] == [0] * 65
    assert rig.alarms == {("device_implausible", "bess"), ("grid_limit", "")}


def test_a_load_that_moves_like_a_reversed_battery_costs_only_a_short_trial():
    rig = Rig(site(generator=[]))
    rig.run(20)
    rig.plan = plan(battery=0.8)
    rig.plant.load_mw = 3.0
    rig.cycle()
    rig.plant.load_mw += 1.6
    powers = rig.run(40, lambda rig: rig.alarms or rig.power_mw("bess"))
    assert 0.4 < min(powers) < 0.8
    assert powers[-1] == pytest.approx(0.8)


def test_a_restless_load_and_a_changing_plan_bring_no_suspicion():
    chance, rig = random.Random(1), Rig(site(generator=[]), meter_lag_s=3)
    for _ in range(100):
        rig.plan, rig.plant.load_mw = plan(battery=chance.uniform(-1, 1)), chance.uniform(2, 5.5)
        assert not any(rig.run(chance.randint(1, 15), lambda rig: rig.state.cross_check.suspects))


@pytest.mark.parametrize("meters", METERS)
def test_a_grid_meter_that_gives_kilowatts_for_watts_is_named(meters):
    rig = Rig(site(grid={"min_voltage": "180 V"}, meter=meters, switch=[]))
    rig.plant.sensors.gains["main"] = 0.001
    rig.run(20)
    assert rig.alarms == {("device_implausible", "main")}


def test_a_grid_meter_that_reads_too_low_does_not_switch_the_charging_on_and_off():
    rig = Rig(site(generator=[]))
    rig.plan, rig.plant.sensors.gains["main"] = plan(battery=-1), 0.1
    assert rig.run(90, lambda rig: rig.power_mw("bess"))[30:] == [0] * 60
    assert rig.alarms == {("device_implausible", "main")}


def test_a_battery_that_reads_far_too_high_stays_out_of_use_once_it_rests():
    rig = Rig(site(generator=[]))
    rig.plan, rig.plant.sensors.gains["bess"] = plan(battery=0.5), 10
    assert rig.run(60, lambda rig: rig.power_mw("bess"))[10:] == [0] * 50
    assert rig.alarms == {("device_implausible", "bess")}


def test_a_small_setpoint_that_holds_a_limit_is_sent_again():
    rig = Rig(site(generator=[], battery={"max_discharge": "5 MW", "capacity": "10 MWh"}), load=5.2)
    rig.only_changes = True
    rig.run(10)
    rig.plant.command("bess", Release())
    assert rig.run(30, lambda rig: rig.grid_mw)[12:] == pytest.approx([5] * 18)


def test_a_generator_is_not_unloaded_again_and_again_onto_a_derated_battery():
    rig = Rig(site(generator={"min_load": "0 MW", "run_for_price": False}), load=5.8, state_of_charge=0.9)
    rig.plant.batteries["bess"].hidden_derating = 0.4
    assert max(rig.run(300, lambda rig: rig.grid_mw)[100:]) < 5.01
    assert ("device_not_following", "bess") in rig.alarms


@pytest.mark.parametrize("meters", METERS)
@pytest.mark.parametrize(("operation", "within"), [("standby", 0), ("parallel", 25)])
def test_a_reversed_grid_meter_is_found_while_a_generator_is_silent(meters, operation, within):
    rig = Rig(site(meter=meters, generator={"operation": operation, "run_for_price": False}), load=2.5)
    rig.silent.add("gen")
    rig.run(20)
    rig.plant.sensors.gains["main"] = -1
    assert rig.run(60, lambda rig: rig.power_mw("bess"))[within:] == [0] * (60 - within)
    assert ("device_implausible", "main") in rig.alarms


def test_charging_ends_when_the_former_takes_over_and_the_grid_meter_falls_silent():
    grid = {"min_voltage": "180 V", "formed_by": "bess"}
    rig = Rig(site(grid=grid, switch=[], generator=[], battery=[{}, {"name": "other"}]), load=0.8)
    rig.plan = plan(battery=-1.6)
    rig.run(10)
    rig.plant.grid_up = False
    rig.silent.add("main")
    assert rig.run(20, lambda rig: rig.plant.balance().unserved_mw) == [0] * 20


def test_a_dead_feed_is_named_even_if_its_meter_gives_no_voltage():
    rig = Rig(site(meter=[{"name": name, "import_limit": "2.5 MW"} for name in "ab"], generator=[]))
    rig.falsified = {name: {"voltage_v": None} for name in "ab"}
    rig.run(10)
    assert rig.alarms == set()
    rig.falsified["b"]["power_w"] = 0.0
    rig.run(5)
    assert (("feed_lost", "b") in rig.alarms, rig.resources().import_limit_mw) == (True, 2.5)


@pytest.mark.parametrize("meters", METERS)
@pytest.mark.parametrize("gain", [-1, 10])
def test_an_inverter_that_misreads_is_still_curtailed_to_the_export_limit(meters, gain):
    rig = Rig(site(meter=meters, generator=[], battery=[]), sun=3.5, meter_lag_s=3)
    rig.run(10)
    rig.plant.sensors.gains["pv"] = gain
    rig.run(20)
    rig.plant.load_mw = 1.0
    assert min(rig.run(60, lambda rig: rig.grid_mw)[6:]) >= -1
    assert rig.alarms == {("device_implausible", "pv")}
