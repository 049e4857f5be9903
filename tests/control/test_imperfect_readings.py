"""Healthy devices whose readings are noisy, averaged or slowly polled must bring no suspicion."""

import math
import random
from collections import defaultdict, deque
from dataclasses import replace

import pytest

from tests.control.rig import Rig, plan, site

BATTERY = {"capacity": "4 MWh", "max_charge": "2 MW", "max_discharge": "2 MW"}
ISLAND = {("grid_lost", "")}


def blur(rig, *, noise=0.002, averaged=(), late=()):
    chance, read, powers = random.Random(1), rig.plant.read, defaultdict(lambda: deque(maxlen=3))

    def blurred(name):
        reading = read(name)
        if getattr(reading, "power_w", None) is None:
            return reading
        powers[name].append(reading.power_w)
        power_w = sum(powers[name]) / len(powers[name]) if name in averaged else reading.power_w
        power_w = list(powers[name])[-2:][0] if name in late else power_w
        return replace(reading, power_w=power_w * chance.gauss(1, noise))

    rig.plant.read = blurred


def island(load, sun, **blurring):
    rig = Rig(site(battery=BATTERY), load=load, sun=sun)
    blur(rig, **blurring)
    rig.run(5)
    rig.plant.grid_up = False
    rig.run(40)
    return rig


def test_a_former_that_averages_its_power_is_not_left_back_fed_after_a_fall_in_load():
    rig = island(3, 3, averaged=["gen"])
    rig.plant.load_mw = 2.2
    assert rig.run(60, lambda rig: rig.plant.balance().short_mw)[10:] == [0] * 50


def test_a_full_former_whose_reading_is_a_cycle_late_does_not_make_the_battery_hunt():
    rig = island(4.6, 0, late=["gen"])
    assert rig.run(100, lambda rig: rig.power_mw("bess")) == pytest.approx([0.8] * 100, abs=0.05)


@pytest.mark.parametrize("noise", [0.005, 0.01])
def test_noise_does_not_make_a_former_look_derated(noise):
    rig = island(4.5, 3, noise=noise)
    assert rig.run(300, lambda rig: rig.alarms) == [ISLAND] * 300


@pytest.mark.parametrize(("averaged", "polled_every"), [(["bess"], 1), ([], 3)])
def test_a_battery_whose_reading_is_late_is_not_named_under_clouds(averaged, polled_every):
    rig = island(5, 2, averaged=averaged)
    for second in range(150):
        rig.plant.set_sun(1.3 + 0.7 * math.cos(second / 5))
        rig.unread = {"bess"} if second % polled_every else set()
        rig.cycle()
        assert ("device_implausible", "bess") not in rig.alarms


def test_a_slowly_polled_meter_does_not_interrupt_charging():
    rig = Rig(site({"min_voltage": "200 V"}, switch=[]))
    rig.plan, powers = plan(battery=-1), []
    for second in range(40):
        rig.silent = {"main"} if second % 3 else set()
        powers += rig.run(1, lambda rig: rig.power_mw("bess"))
    assert powers[6:] == [-1] * 34


def test_a_state_of_charge_that_jitters_is_not_taken_for_a_wrong_sign():
    chance, rig = random.Random(1), Rig(site(generator=[]), state_of_charge=0.9)
    rig.plan = plan(battery=0.9)
    for _ in range(2500):
        charge = rig.plant.batteries["bess"].state_of_charge + chance.gauss(0, 0.0003)
        rig.falsified["bess"] = {"state_of_charge": round(charge, 4)}
        assert rig.cycle().alarms == ()


def test_a_feed_is_not_taken_for_dead_because_the_sun_comes_out_as_its_meter_falls_silent():
    rig = Rig(site(meter=[{"name": name, "import_limit": "4 MW"} for name in "ab"]), load=4, sun=1.5)
    rig.run(20)
    rig.silent.add("b")
    rig.run(3)
    rig.plant.set_sun(3.3)
    rig.run(20)
    assert rig.alarms == {("device_offline", "b")}
