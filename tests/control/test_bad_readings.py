"""Readings that are wrong, or missing, while the device behind them carries on."""

import pytest

from drivers.devices import Release, Run
from tests.control.rig import LOAD_METER, Rig, plan, site

NONSENSE = {"power_w": 1e9}


def battery_island(**options):
    rig = Rig(site(grid={"formed_by": "bess"}, meter=[{}, LOAD_METER]), **options)
    rig.plant.grid_up = False
    rig.run(30)
    return rig


def test_a_generator_keeps_its_load_through_a_bad_sample_but_not_for_ever():
    rig = Rig()
    rig.plan = plan(generator=3)
    rig.run(40)
    rig.falsified["gen"] = NONSENSE
    assert rig.run(7, lambda rig: rig.decision.commands["gen"]) == [Run(3e6)] * 5 + [Release()] * 2


def test_an_unreadable_generator_in_an_island_is_not_told_to_form_the_grid():
    rig = battery_island()
    rig.falsified["gen"] = NONSENSE
    assert rig.run(20, lambda rig: rig.decision.commands["gen"]) == [Run(3e6)] * 20


def test_a_restart_in_an_island_does_not_lift_the_limit_of_an_unread_inverter():
    rig = Rig(load=1.5, sun=4)
    rig.plant.grid_up = False
    rig.run(30)
    rig.restart()
    del rig._readings["pv"]
    rig.silent = {"pv"}
    assert "pv" not in rig.cycle().commands


def test_an_island_balances_despite_a_stuck_load_meter():
    rig = battery_island()
    rig.stuck, rig.plant.load_mw = {"it"}, 1.5
    rig.run(30)
    assert (rig.plant.balance().unserved_mw, rig.power_mw("gen")) == pytest.approx((0, 1.5))


def test_an_island_balances_around_a_silent_inverter():
    rig = battery_island(sun=1.8)
    rig.silent = {"pv"}
    assert rig.run(60, lambda rig: rig.power_mw("gen")) == pytest.approx([1.2] * 60)


def test_the_export_limit_holds_with_the_grid_meter_and_an_inverter_silent():
    rig = Rig(site(meter=[{}, LOAD_METER], generator=[]), load=3, sun=3.8)
    rig.plan = plan(battery=1)
    rig.run(10)
    rig.silent = {"main", "pv"}
    assert min(rig.run(20, lambda rig: rig.grid_mw)) >= -1 - 1e-6


def test_a_frozen_state_of_charge_does_not_drain_the_battery():
    rig = Rig(site(generator=[], battery={"reserve": "30 %"}), cycle_s=5)
    rig.plan = plan(battery=1)
    for number in range(600):
        rig.falsified["bess"] = {"state_of_charge": 0.5, "power_w": rig.power_mw("bess") * 1e6 + number % 7}
        rig.cycle()
    assert rig.plant.batteries["bess"].state_of_charge > 0.42
    assert rig.alarms == {("device_implausible", "bess")}
    rig.falsified = {}
    rig.run(2)
    assert (rig.alarms, rig.power_mw("bess")) == (set(), 1)


def test_the_reserve_is_kept_once_the_grid_is_back_though_island_rules_go_on():
    grid = {"import_limit": "2 MW", "stable_time": "1 h"}
    rig = Rig(site(grid, battery={"reserve": "35 %"}, generator=[]), load=2.8, cycle_s=5)
    rig.plant.grid_up = False
    rig.cycle()
    rig.plant.grid_up = True
    rig.run(300)
    assert rig.decision.mode == "island"
    assert rig.plant.batteries["bess"].state_of_charge == pytest.approx(0.45, abs=1e-4)
