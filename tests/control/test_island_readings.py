"""Islands whose readings are false, or cannot show the whole load."""

import pytest

from simulators.plant.traits import Transition
from tests.control.rig import LOAD_METER, Rig, plan, site

METERS = [[{}], [{}, LOAD_METER]]
STANDBY = {"operation": "standby", "run_for_price": False, "min_load": "0 MW"}
PARALLEL = {"operation": "parallel", "run_for_price": False, "min_load": "0 MW"}
PROTECTED = {"ups_s": 30, "overload_trip_s": 20, "reverse_power_trip_s": 5}


def island(equipment, **others):
    rig = Rig(equipment, **PROTECTED | others)
    rig.run(20)
    rig.plant.grid_up = False
    rig.run(30)
    return rig


def imbalances(rig, cycles):
    return rig.run(cycles, lambda rig: round(rig.plant.balance().short_mw, 3))


@pytest.mark.parametrize("meters", METERS)
@pytest.mark.parametrize("gain", [-1, 10])
@pytest.mark.parametrize("sun", [0.0, 2.4])
def test_a_former_that_misreads_is_named_and_neither_overloaded_nor_back_fed(meters, gain, sun):
    rig = island(site(meter=meters, generator=STANDBY), sun=sun)
    rig.plant.sensors.gains["gen"] = gain
    assert imbalances(rig, 60)[10:] == [0] * 50
    assert (rig.plant.trips, ("device_implausible", "gen") in rig.alarms) == (0, True)


def test_a_set_that_reads_backwards_beside_another_moves_nothing():
    sets = [STANDBY | {"rating": "2 MW"}, STANDBY | {"name": "other", "rating": "1.2 MW"}]
    rig = island(site(grid={"formed_by": ["gen", "other"]}, generator=sets), state_of_charge=0.12)
    rig.plant.sensors.gains["other"] = -1
    assert imbalances(rig, 40) == [0] * 40
    assert rig.alarms == {("device_implausible", "other"), ("grid_lost", "")}


def test_a_set_that_the_bus_really_drives_is_believed():
    rig = island(site(generator=STANDBY), sun=2.4)
    rig.plant.load_mw = 1.0
    assert imbalances(rig, 20) == [0] * 20
    assert rig.alarms == {("grid_lost", "")}


@pytest.mark.parametrize("gain", [-1, 0.1, 2])
def test_a_dispatched_set_that_misreads_is_named_and_keeps_its_load(gain):
    rig = island(site(grid={"formed_by": "bess"}, generator=PARALLEL))
    before_mw, rig.plant.sensors.gains["gen"] = rig.power_mw("gen"), gain
    assert rig.run(60, lambda rig: rig.power_mw("gen")) == pytest.approx([before_mw] * 60, abs=0.05)
    assert rig.alarms == {("device_implausible", "gen"), ("grid_lost", "")}
    del rig.plant.sensors.gains["gen"]
    rig.run(2)
    assert rig.alarms == {("grid_lost", "")}


def test_a_dispatched_set_that_really_gives_less_is_believed():
    rig = island(site(grid={"formed_by": "bess"}, generator=PARALLEL))
    rig.plant.generators["gen"].hidden_derating = 0.6
    rig.run(70)
    assert rig.alarms == {("device_not_following", "gen"), ("grid_lost", "")}


def test_a_derated_former_is_relieved_with_no_load_meter():
    sets = [PARALLEL | {"rating": "2.8 MW"}, PARALLEL | {"name": "other", "rating": "3.5 MW"}]
    rig = Rig(site(battery=[], generator=sets), load=4.2, all_sets_start=True, start_delay_s=5, **PROTECTED)
    rig.plant.generators["gen"].hidden_derating = 0.57
    rig.run(20)
    rig.plant.grid_up = False
    assert imbalances(rig, 60)[14:] == [0] * 46
    assert rig.alarms == {("device_not_following", "gen"), ("grid_lost", "")}


def test_sets_start_for_the_load_and_not_for_what_a_small_former_gives():
    sets = [PARALLEL | {"rating": "2 MW"}, PARALLEL | {"name": "other", "rating": "2 MW"}]
    rig = Rig(site(grid={"formed_by": "bess"}, generator=sets), start_delay_s=8, ups_s=30)
    rig.run(20)
    rig.plant.grid_up = False
    rig.run(5)
    assert [unit.starts for unit in rig.plant.generators.values()] == [1, 1]


def test_a_large_step_beyond_a_full_former_is_covered_in_a_few_cycles():
    battery = {"max_discharge": "4 MW", "capacity": "4 MWh"}
    rig = island(site(battery=battery, generator=STANDBY), load=2.0)
    rig.plant.load_mw = 7.0
    assert imbalances(rig, 20)[2:] == [0] * 18


@pytest.mark.parametrize("switches", [[{}], []])
def test_a_set_is_not_back_fed_while_the_meter_lags_behind_a_test_transfer(switches):
    equipment = site(grid={"min_voltage": "180 V"}, switch=switches, generator=STANDBY)
    rig = Rig(equipment, sun=1.5, transition=Transition.CLOSED, start_delay_s=5, meter_lag_s=3, **PROTECTED)
    rig.plan = plan(battery=1)
    rig.run(20)
    rig.plant.switch.testing = True
    rig.run(5)
    rig.plant.load_mw = 1.2
    assert imbalances(rig, 20) == [0] * 20


@pytest.mark.parametrize(("load", "sun"), [(2.0, 0.0), (2.4, 0.0), (2.2, 3.0)])
def test_a_former_that_reads_twice_too_high_does_not_make_the_island_hunt(load, sun):
    battery = {"max_charge": "3 MW", "max_discharge": "3 MW", "capacity": "9 MWh"}
    rig = island(site(battery=battery, generator=STANDBY | {"min_load": "1.2 MW"}), load=load, sun=sun)
    rig.plant.sensors.gains["gen"] = 2
    assert imbalances(rig, 60)[6:] == [0] * 54


def test_a_set_that_has_not_joined_the_bus_takes_no_load_from_the_batteries():
    equipment = site(grid={"formed_by": "bess"}, battery=[{}, {"name": "other"}], generator=STANDBY)
    rig = Rig(equipment, load=1.6, start_delay_s=8, **PROTECTED)
    rig.plant.generators["gen"].breaker_fails = True
    rig.run(20)
    rig.plant.grid_up = False
    assert imbalances(rig, 40)[4:] == [0] * 36
