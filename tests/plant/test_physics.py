"""The physics against figures worked out by hand."""

import pytest

from drivers.devices import LimitOutput, Release, Run, SetPower
from simulators.plant.physics import Microgrid, Traits
from tests.control.rig import site


def microgrid(equipment=None, **traits):
    plant = Microgrid(equipment or site(), Traits(**traits))
    plant.load_mw = 3.0
    return plant


def test_a_round_trip_loses_energy_both_ways():
    plant = microgrid()
    plant.command("bess", SetPower(-1e6))
    plant.advance(1800)
    assert plant.stored_mwh == pytest.approx(1.475)
    plant.command("bess", SetPower(5e6))
    plant.advance(7200)
    assert (plant.energy.charge_mwh, plant.energy.discharge_mwh) == pytest.approx((0.5, 1.475 * 0.95))
    assert (plant.read("bess").power_w, plant.read("bess").max_discharge_w) == pytest.approx((0, 0), abs=1)


@pytest.mark.parametrize("steps", [1, 7, 120])
def test_energies_do_not_depend_on_the_step(steps):
    plant = microgrid(start_delay_s=10)
    plant.set_sun(2)
    plant.command("pv", LimitOutput(5e5))
    plant.command("gen", Run(2e6))
    for _ in range(steps):
        plant.advance(120 / steps)
    generated = (4 * 1 + 106 * 2) / 3600  # 10 s to start and 4 s of ramp
    assert (plant.energy.generator_mwh, plant.energy.renewable_mwh) == pytest.approx((generated, 0.5 / 30))
    assert plant.energy.import_mwh == pytest.approx(2.5 / 30 - generated)
    assert (plant.read("main").power_w, plant.read("pv").throttled) == (pytest.approx(5e5), True)


def test_a_released_generator_unloads_cools_and_stops():
    plant = microgrid(cool_down_s=10)
    plant.command("gen", Run(2e6))
    plant.advance(60)
    plant.command("gen", Release())
    seen = [plant.advance(seconds) or (plant.read("gen").engine, plant.read("gen").power_w) for seconds in (2, 11, 2)]
    assert seen == [("running", 1e6), ("cooling", 0), ("stopped", 0)]
    assert plant.read("gen").run_time_s == pytest.approx(74)


def test_a_generator_starts_by_itself_in_an_outage_and_runs_until_its_tank_is_dry():
    plant = microgrid(start_delay_s=10, tank_hours=0.1)
    plant.load_mw, plant.grid_up = 4.0, False
    plant.advance(20)
    assert (plant.read("gen").power_w, plant.read("breaker").closed, plant.read("main").voltage_v) == (4e6, False, 0)
    assert plant.energy.unserved_mwh == pytest.approx(4 * 10 / 3600)
    plant.advance(400)
    assert (plant.energy.generator_mwh, plant.read("gen").faulted) == (pytest.approx(0.4, abs=0.002), True)


@pytest.mark.parametrize(("sun", "battery", "unserved"), [(2.5, 0.5, 0), (3, 0, 0), (0, 1, 2), (4, -1, 0)])
def test_a_forming_battery_takes_up_what_it_can(sun, battery, unserved):
    plant = microgrid(site({"formed_by": "bess"}))
    plant.grid_up = False
    plant.set_sun(sun)
    plant.command("bess", SetPower(1e5))
    assert (plant.balance().by_machine_mw["bess"], plant.balance().unserved_mw) == pytest.approx((battery, unserved))


def test_a_surplus_that_nothing_absorbs_is_recorded():
    plant = microgrid()
    plant.grid_up = False
    plant.set_sun(4)
    plant.advance(36)
    assert (plant.energy.surplus_mwh, plant.energy.generator_mwh) == pytest.approx((0.01, 0))


def test_the_meter_can_lag():
    plant = microgrid(meter_lag_s=2)
    plant.advance(5)
    plant.load_mw = 4.0
    assert [plant.advance(1) or plant.read("main").power_w for _ in range(3)] == [3e6, 4e6, 4e6]
