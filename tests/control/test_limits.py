"""On the grid: the plan is followed as far as the limits allow."""

import math
from itertools import pairwise

import pytest

from drivers.devices import LimitOutput, Release, SetPower
from tests.control.rig import LOAD_METER, START_S, Rig, plan, site


@pytest.mark.parametrize(
    ("load", "sun", "charge", "wish", "battery", "pv", "grid"),
    [
        (3.0, 1.0, 0.5, {"battery": 0.5}, 0.5, 1.0, 1.5),
        (3.0, 1.0, 0.5, {"battery": -50}, -1.0, 1.0, 3.0),  # its rating
        (4.6, 0.0, 0.5, {"battery": -1}, -0.4, 0.0, 5.0),  # the import limit cuts the charge
        (5.5, 0.0, 0.5, {"battery": -1}, 0.5, 0.0, 5.0),  # or reverses it
        (1.0, 1.5, 0.5, {"battery": 1}, 0.42, 1.5, -0.92),  # the export limit, less room for the sun, cuts it
        (1.0, 2.5, 0.5, {}, -0.58, 2.5, -0.92),  # a surplus is stored
        (1.0, 4.0, 0.5, {}, -1.0, 3.0, -1.0),  # and only the rest is curtailed
        (1.0, 4.0, 0.95, {"battery": -1}, 0.0, 2.0, -1.0),  # full
        (3.0, 0.0, 0.1, {"battery": 1}, 0.0, 0.0, 3.0),  # empty
        (3.0, 3.0, 0.5, {"curtail_to": 0.5}, 0.0, 0.5, 2.5),
        (6.0, 3.0, 0.5, {"curtail_to": 0.5}, 0.0, 1.0, 5.0),  # the import limit lifts a planned curtailment
    ],
)
def test_the_plan_within_the_limits(load, sun, charge, wish, battery, pv, grid):
    rig = Rig(site(generator=[]), load=load, sun=sun, state_of_charge=charge)
    rig.plan = plan(**wish)
    rig.cycle()
    assert (rig.power_mw("bess"), rig.power_mw("pv"), rig.grid_mw) == pytest.approx((battery, pv, grid), abs=1e-6)


@pytest.mark.parametrize(
    "bad_plan",
    [None, plan(battery=1, start_s=START_S - 60, seconds=60), plan(start_s=START_S + 60), plan(battery=math.nan)],
    ids=["none", "expired", "future", "not a number"],
)
def test_without_a_valid_plan_the_state_is_safe(bad_plan):
    rig = Rig()
    rig.plan = bad_plan
    assert rig.cycle().commands == {"pv": Release(), "bess": Release(), "gen": Release()}
    assert (rig.decision.mode, rig.alarms) == ("safe", {("no_plan", "")})


def test_a_fallback_limit_is_lifted_under_a_plan():
    assert Rig(site(inverter={"fallback_limit": "1 MW"})).cycle().commands["pv"] == LimitOutput(4e6)


def test_the_next_plan_takes_over_at_its_start():
    rig = Rig()
    rig.plan, rig.next_plan = plan(battery=0.2), plan(battery=-0.3, start_s=START_S + 2)
    assert rig.run(3, lambda rig: rig.power_mw("bess")) == pytest.approx([0.2, 0.2, -0.3])


def test_the_reserve_is_kept_even_against_the_import_limit():
    rig = Rig(site(battery={"reserve": "40 %"}, generator=[]), load=5.5)
    rig.plan = plan(battery=1)
    assert rig.cycle().commands["bess"] == SetPower(0)
    assert rig.alarms == {("grid_limit", "")}


def test_a_battery_is_held_to_its_own_live_limit():
    rig = Rig()
    rig.plant.batteries["bess"].derating = 0.3
    rig.plan = plan(battery=-1)
    assert rig.cycle().commands["bess"] == SetPower(-3e5)


def test_a_battery_below_its_floor_can_only_charge_and_is_still_planned_with():
    rig = Rig(site(battery={"min_state_of_charge": "15 %"}), state_of_charge=0.14)
    rig.plan = plan(battery=1)
    assert rig.cycle().commands["bess"] == SetPower(0)
    assert rig.alarms == {("battery_out_of_range", "bess")}
    assert (rig.resources().stored_mwh, rig.resources().battery.min_mwh) == pytest.approx((0.28, 0.3))
    rig.plan = plan(battery=-1)
    assert rig.cycle().commands["bess"] == SetPower(-1e6)


@pytest.mark.parametrize("cycle_s", [10, 120, 3600])
@pytest.mark.parametrize(("wish", "start", "end"), [(1, 0.2, 0.1), (-1, 0.85, 0.95)])
def test_the_charge_reaches_the_end_of_its_range_and_never_passes_it(cycle_s, wish, start, end):
    rig = Rig(cycle_s=cycle_s, state_of_charge=start)
    rig.plan = plan(battery=wish, seconds=1e6)
    charges = rig.run(100, lambda rig: rig.plant.batteries["bess"].state_of_charge)
    assert all(0.1 - 1e-9 <= charge <= 0.95 + 1e-9 for charge in charges)
    assert charges[-1] == pytest.approx(end, abs=1e-4)


def test_a_battery_ramps_for_a_plan_but_not_for_a_limit():
    rig = Rig(site(battery={"ramp_time": "4 s"}, generator=[]))
    rig.plan = plan(battery=-1)
    assert rig.run(5, lambda rig: rig.power_mw("bess")) == pytest.approx([-0.25, -0.5, -0.75, -1, -1])
    rig.run(10)
    rig.plant.load_mw = 5.5
    assert rig.cycle().commands["bess"] == SetPower(5e5)


@pytest.mark.parametrize("lag_s", [0, 0.5, 2, 3.5, 5])
@pytest.mark.parametrize(("load", "battery"), [(5.4, 0.4), (0.6, -0.48)])
def test_a_lagging_meter_causes_no_hunting(lag_s, load, battery):
    rig = Rig(site(generator=[]), sun=2.0 * (battery < 0), meter_lag_s=lag_s)
    rig.run(10)
    rig.plant.load_mw = load
    powers = rig.run(60, lambda rig: rig.power_mw("bess"))
    assert sum(abs(after - before) for before, after in pairwise([0, *powers])) == pytest.approx(
        abs(battery)
    )  # one move
    assert powers[math.ceil(lag_s)] == pytest.approx(battery)
    assert rig.alarms == set()


def test_the_same_meter_does_cause_hunting_if_its_lag_is_not_allowed_for():
    rig = Rig(site(meter={"lag": "0 s"}, generator=[]), meter_lag_s=3)
    rig.run(10)
    rig.plant.load_mw = 5.4
    assert max(rig.run(60, lambda rig: rig.power_mw("bess"))[30:]) > 0.7


def test_a_burst_of_sun_cannot_break_the_export_limit():
    rig = Rig(load=1.0, sun=0.5)
    rig.cycle()
    rig.plant.set_sun(4)
    assert rig.grid_mw >= -1
    rig.run(10)
    assert (rig.power_mw("pv"), rig.power_mw("bess"), rig.grid_mw) == pytest.approx((3, -1, -1), abs=0.02)


def test_curtailed_output_is_not_taken_for_what_is_available():
    rig = Rig(sun=3.0)
    rig.plan = plan(curtail_to=1.0)
    rig.run(20)
    assert (rig.decision.flows.renewable_mw, rig.resources().available_mw) == pytest.approx((1, 3))
    rig.plant.set_sun(0.4)
    assert rig.cycle().flows.available_mw == pytest.approx(0.4)
    rig.plant.set_sun(3.5)
    assert rig.cycle().flows.available_mw > 1  # more than is used, so that a plan can ask for more
    rig.plan = plan()
    rig.run(2)
    assert rig.decision.flows.available_mw == pytest.approx(3.5)


def test_a_limit_is_not_rewritten_for_every_flicker_of_the_load():
    rig = Rig(site(battery=[]), load=1.0, sun=4.0)
    limits = set()
    for flicker in [0, 0.004, 0.001, 0.008, 0.002] * 4:
        rig.plant.load_mw = 1 + flicker
        limits.add(rig.cycle().commands["pv"])
    assert len(limits) == 1


@pytest.mark.parametrize(("wish", "shares"), [(0.9, (0.675, 0.225)), (1.8, (1.0, 0.8)), (-0.9, (-0.225, -0.675))])
def test_batteries_share_by_state_of_charge_within_their_power(wish, shares):
    rig = Rig(site(battery=[{"name": name, "max_state_of_charge": "90 %"} for name in "ab"]))
    rig.plant.batteries["a"].stored_mwh, rig.plant.batteries["b"].stored_mwh = 1.4, 0.6
    rig.plan = plan(battery=wish)
    rig.cycle()
    assert (rig.power_mw("a"), rig.power_mw("b")) == pytest.approx(shares)


def test_a_sunny_inverter_makes_up_for_a_shaded_one():
    rig = Rig(site(inverter=[{"name": "sunny"}, {"name": "shaded"}]))
    rig.plant.inverters["sunny"].available_mw, rig.plant.inverters["shaded"].available_mw = 4.0, 0.5
    rig.plan = plan(curtail_to=3.0)
    assert rig.run(5, lambda rig: (rig.power_mw("sunny"), rig.power_mw("shaded"))) == [pytest.approx((2.5, 0.5))] * 5


def test_the_load_comes_from_the_balance_without_a_load_meter():
    rig = Rig(sun=1.0)
    rig.plan = plan(battery=0.5)
    rig.run(3)
    flows = rig.decision.flows
    assert (flows.grid_mw, flows.renewable_mw, flows.battery_mw, flows.load_mw) == pytest.approx((1.5, 1, 0.5, 3))


@pytest.mark.parametrize("absent", ["meter", "inverter", "battery", "generator"])
def test_a_site_may_lack_any_kind(absent):
    rig = Rig(site(**{absent: []}), sun=1.0)
    rig.plan = plan(battery=0.5)
    rig.run(3)
    assert (rig.decision.mode, rig.alarms) == ("plan", set())
    assert rig.grid_mw == pytest.approx({"inverter": 2.5, "battery": 2.0}.get(absent, 1.5))


def test_the_load_meter_stands_in_for_a_silent_grid_meter():
    rig = Rig(site(meter=[{}, LOAD_METER], generator=[]), load=5.5)
    rig.silent.add("main")
    rig.run(10)
    assert (rig.decision.mode, rig.decision.grid, rig.decision.flows.grid_mw) == ("plan", "up", None)
    assert rig.grid_mw == pytest.approx(5)


def test_a_limit_that_holds_nothing_back_is_seldom_rewritten():
    rig = Rig(site(battery=[]), load=1.5)
    limits = set()
    for second in range(100):
        rig.plant.load_mw = 1.5 + 0.15 * math.sin(second)
        limits.add(rig.cycle().commands["pv"])
    assert len(limits) == 1


def test_a_battery_that_reports_later_than_the_meter_causes_no_hunting():
    rig = Rig(site(generator=[]))
    rig.run(10)
    rig.plant.load_mw = 5.4
    powers = []
    for second in range(40):
        rig.stuck = {"bess"} if second % 4 else set()
        powers += rig.run(1, lambda rig: rig.power_mw("bess"))
    assert powers == pytest.approx([0.4] * 40)


def test_a_battery_that_fills_up_gives_a_generator_time_to_ramp_down():
    rig = Rig(site(battery={"capacity": "50 kWh"}), load=2.0)
    rig.plan = plan(battery=-1, generator=4)
    assert min(rig.run(150, lambda rig: rig.grid_mw)[20:]) == pytest.approx(-1, abs=0.01)
    assert rig.power_mw("gen") == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("load", "sun", "grid", "cause"),
    [
        (5.5, 0.0, 5.5, "the site draws more than its import limit"),
        (1.0, 2.5, -1.5, "the site feeds in more than its export limit"),
    ],
)
def test_an_observer_reports_a_passed_limit_that_its_unsent_setpoints_would_hold(load, sun, grid, cause):
    rig = Rig(site(generator=[]), load=load, sun=sun)
    rig.observing, rig.plan = True, plan()
    assert rig.run(3, lambda rig: [alarm.message for alarm in rig.decision.alarms]) == [[cause]] * 3
    assert rig.grid_mw == pytest.approx(grid)

    rig.observing = False
    assert not any(rig.run(3, lambda rig: rig.alarms))
