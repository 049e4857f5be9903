"""Demand charges in the plan and in the slot."""

from dataclasses import replace

import numpy as np
import pytest

from controller.control.demand_cap import battery_under_cap_mw
from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.demand import DemandCharge
from controller.scheduling.history import History
from controller.scheduling.planner import preview_slot
from controller.scheduling.policies.lookahead.load import forecast_load
from controller.scheduling.policies.settings import PolicySettings
from controller.scheduling.problem import FrontEnd
from controller.scheduling.reasons import explain
from controller.scheduling.windows import EventWindow
from tests.scheduling.site_samples import (
    BATTERY,
    GENERATOR,
    HOUR,
    JOBS,
    NOW,
    decide,
    past,
    problem_of,
    seen,
    site,
    waiting,
)

DAY = 24 * HOUR
WITH_BATTERY = ("lookahead", "lyapunov", "b1")
METERED = site(servers=0, battery=replace(BATTERY, wear_cost=0))


def charge(price_per_kw=15, paid_mw=0.0, name="flat", hours=(0, 24)):
    return DemandCharge(
        name=name,
        price_per_mw=1000 * price_per_kw,
        paid_mw=paid_mw,
        window_s=900,
        month_start_s=NOW,
        month_end_s=NOW + 30 * DAY,
        spans_s=tuple((NOW + day * DAY + hours[0] * HOUR, NOW + day * DAY + hours[1] * HOUR) for day in range(30)),
    )


def metered(load_at, price_at=lambda _: 50):
    records = past(price_at, busy_servers=0)
    return [record._replace(load_mw=load_at((record.start_s - NOW) / HOUR)) for record in records]


def levels(spec, history, *charges, **values):
    observation = seen(**{"stored_mwh": 8, "load_mw": 5, "demand_charges": charges} | values)
    return problem_of(spec, observation, "lookahead", history).demand_levels_mw


def afternoons(hour):
    return 7 if 12 <= hour % 24 < 18 else 5


def cheap_nights(hour):
    return 20 if hour % 24 < 8 else 120


def test_the_level_is_what_the_battery_could_hold_last_week():
    short_of_energy = replace(METERED, battery=replace(METERED.battery, max_mwh=3))
    assert levels(METERED, metered(afternoons), charge()) == pytest.approx({"flat": 6}, abs=0.01)
    assert levels(short_of_energy, metered(afternoons), charge(), stored_mwh=3) == pytest.approx(
        {"flat": 6.5}, abs=0.01
    )


def test_nothing_is_shaved_below_what_is_paid_for_already():
    assert levels(METERED, metered(afternoons), charge(paid_mw=6.8)) == pytest.approx({"flat": 6.8}, abs=0.01)


@pytest.mark.parametrize(("slots_seen", "paid_mw"), [(0, 5), (1, 0), (2, 5), (300, 5)])
def test_a_step_in_load_is_not_taken_for_the_months_level(slots_seen, paid_mw):
    history = metered(lambda _: 5)[14 * 24 - slots_seen :]
    assert levels(METERED, history, charge(paid_mw=paid_mw), load_mw=5.9)["flat"] <= 5.01


def test_a_rise_that_has_lasted_an_hour_is_the_new_level_on_the_first_day():
    history = metered(lambda hour: 5 if hour < -1 else 5.9)[-2:]
    assert levels(METERED, history, charge(paid_mw=5), load_mw=5.9)["flat"] > 5.7


def test_each_charge_has_its_own_level_and_the_battery_goes_to_the_dearer():
    mornings, evenings = charge(30, name="morning", hours=(0, 8)), charge(3, name="evening", hours=(8, 24))
    history = metered(lambda _: 5)
    assert levels(METERED, history, mornings, evenings) == pytest.approx({"morning": 4}, abs=0.02)
    later = levels(METERED, history, mornings, evenings, start_s=NOW + 8 * HOUR, stored_mwh=0)
    assert later == pytest.approx({"evening": 5.5}, abs=0.02)


@pytest.mark.parametrize(("price_per_kw", "level_mw"), [(2, 6), (60, 5)])
def test_a_peak_is_raised_for_a_daily_swing_in_price_only_if_the_month_repays_it(price_per_kw, level_mw):
    """A MW for eight hours earns 800 a day, and so 24,000 in the month."""
    ahead = {"price": 20, "future_buy_prices": tuple(map(cheap_nights, range(1, 60))), "stored_mwh": 0}
    found = levels(METERED, metered(lambda _: 5, cheap_nights), charge(price_per_kw), **ahead)
    assert found == pytest.approx({"flat": level_mw}, abs=0.02)


def test_a_peak_that_one_month_would_repay_is_not_raised_if_a_ratchet_carries_it_on():
    ahead = {"price": 20, "future_buy_prices": tuple(map(cheap_nights, range(1, 60))), "stored_mwh": 0}
    ratcheted = replace(charge(2), ratchet_price_per_mw=58_000)
    assert levels(METERED, metered(lambda _: 5, cheap_nights), ratcheted, **ahead)["flat"] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize("policy", WITH_BATTERY)
def test_no_policy_raises_a_peak_for_one_cheap_hour(policy):
    observation = seen(-300, stored_mwh=0, load_mw=5, demand_charges=(charge(paid_mw=5.2),))
    assert decide(METERED, observation, policy, metered(lambda _: 5)).grid_mw == pytest.approx(5.2, abs=0.01)


@pytest.mark.parametrize("policy", WITH_BATTERY)
def test_a_spent_reserve_is_refilled_even_if_that_raises_the_peak(policy):
    spec = replace(METERED, battery=replace(BATTERY, reserve_mwh=4))
    observation = seen(stored_mwh=0, load_mw=5, demand_charges=(charge(paid_mw=5),))
    assert decide(spec, observation, policy, metered(lambda _: 5)).charge_mw == pytest.approx(0.5)


@pytest.mark.parametrize(("permit", "price_per_kw", "level_mw"), [(True, 60, 5), (True, 30, 7), (False, 60, 7)])
def test_a_generator_lowers_the_level_with_a_permit_and_if_the_fuel_costs_less(permit, price_per_kw, level_mw):
    """Six hours a day at 250 above the grid's price come to 45,000 a month for a MW."""
    spec = site(servers=0, generator=replace(GENERATOR, run_for_price=permit))
    assert levels(spec, metered(afternoons), charge(price_per_kw)) == pytest.approx({"flat": level_mw}, abs=0.02)


def test_batch_work_is_spread_out_under_the_level():
    observation = seen(future_buy_prices=(90,) * 60, queues=waiting((1, 3000)))
    assert decide(site(batch=(JOBS,)), observation, "lookahead").batch_taken == pytest.approx((1000,), rel=0.01)
    charged = replace(observation, demand_charges=(charge(),))
    assert decide(site(batch=(JOBS,)), charged, "lookahead").batch_taken == pytest.approx((500,), rel=0.02)


@pytest.mark.parametrize(("peer_price", "level_mw"), [(60, 5), (120, 5.6)])
def test_traffic_is_sent_away_for_a_lower_level_if_the_month_repays_it(peer_price, level_mw):
    policy, history = PolicySettings(), History.of((), HOUR)
    peer = preview_slot(site(name="there"), policy, seen(peer_price), history).outlook
    front_ends = [FrontEnd(name="web", demand_servers=6000, latency_cost={"here": 0, "there": 0})]
    observation = seen(demand_servers={"web": 6000}, demand_charges=(charge(),))
    problem = problem_of(site(has_peers=True), observation, "lookahead", peers=[peer], front_ends=front_ends)
    assert problem.demand_levels_mw == pytest.approx({"flat": level_mw}, abs=0.02)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (
            {"load_mw": 5.5, "demand_charges": (charge(paid_mw=5.25),)},
            "import held at 5.25 MW, the level for the flat demand charge;"
            " discharging to keep import down: 50 $/MWh now",
        ),
        (
            {"windows": (EventWindow(start_s=NOW, end_s=NOW + HOUR, import_limit_mw=3, price_adder=200),)},
            "import is 1.0 MW above 3.00 MW, the event's limit;"
            " discharging to keep import down: 50 $/MWh now plus an event's 200",
        ),
        ({"renewable_mw": 9, "sell_price": 20}, "battery full: 50 $/MWh now, but exports earn 20"),
    ],
)
def test_a_reason_names_the_level_and_quotes_the_buy_price(values, reason):
    observation = seen(stored_mwh=8, **values)
    problem = problem_of(METERED, observation, "lookahead", metered(lambda _: 5))
    assert explain(METERED, observation, problem, dispatch_site(problem, 0)) == reason


def test_free_power_is_used_before_stored_energy_of_no_worth():
    problem = problem_of(replace(METERED, export_limit_mw=0), seen(stored_mwh=8, renewable_mw=9))
    did = dispatch_site(replace(problem, battery=replace(problem.battery, stored_price=-5)), 0)
    assert (did.discharge_mw, did.renewable_mw) == (0, 5)


def test_the_load_forecast_learns_the_day_and_the_week_but_no_pattern_from_noise():
    hours, noise = np.arange(28 * 24 + 48), np.random.default_rng(1).normal(0, 0.1, 28 * 24)
    office = 3.0 + ((hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 != 1))
    ahead = np.arange(48) + 0.5
    assert forecast_load(office[:-48] + noise, 3, 0, ahead).mean_mw == pytest.approx(office[-48:], abs=0.25)
    flat = forecast_load(3 + noise, 3, 0, ahead)
    assert flat.mean_mw == pytest.approx(3, abs=0.03)
    assert flat.spread_mw[-1] == pytest.approx(0.1, rel=0.2)


def wandering(hours, memory_hours, deviation_mw):
    kept, shocks = np.exp(-1 / memory_hours), np.random.default_rng(2).normal(size=hours)
    return 5 + deviation_mw * np.sqrt(1 - kept**2) * np.convolve(shocks, kept ** np.arange(hours))[:hours]


def test_the_load_forecast_tells_a_burst_from_a_new_level():
    usual, ahead = wandering(28 * 24, 2, 0.1), np.array([12.0])
    moved = usual + 0.5 * (np.arange(len(usual)) >= len(usual) - 36)
    assert forecast_load(usual, 5.5, 0, ahead).mean_mw < 5.15
    assert forecast_load(moved, 5.5, 0, ahead).mean_mw > 5.3


def test_a_shutdown_of_days_does_not_drag_the_load_forecast_down():
    load_mw = wandering(28 * 24, 2, 0.1)
    load_mw[-120:-48] = 1
    after = forecast_load(load_mw, 5, 0, np.arange(48) + 0.5)
    assert after.mean_mw == pytest.approx(5, abs=0.1)
    assert after.spread_mw.max() < 0.15


def restless():
    load_mw = wandering(14 * 24, 2, 0.2)
    return metered(lambda hour: load_mw[int(hour)])


def test_the_level_rises_before_the_battery_runs_out():
    """The charge's hours end with this slot, and the battery could just hold the paid level through it."""
    last_hour = replace(charge(paid_mw=5.3), spans_s=((NOW, NOW + HOUR),))
    values = {"load_mw": 5.6, "stored_mwh": 0.3}
    assert levels(METERED, metered(lambda _: 5), last_hour, **values)["flat"] == pytest.approx(5.3, abs=0.01)
    assert levels(METERED, restless(), last_hour, **values)["flat"] > 5.45


def test_last_weeks_level_is_not_taken_as_certain():
    small = replace(METERED, battery=replace(METERED.battery, max_mwh=1))
    observation = seen(stored_mwh=1, load_mw=4.8, demand_charges=(charge(),))
    (usual_mw,) = preview_slot(
        small, PolicySettings(), observation, History.of(restless(), HOUR)
    ).usual_levels_mw.values()
    assert levels(small, restless(), charge(), stored_mwh=1, load_mw=4.8)["flat"] < usual_mw - 0.05


@pytest.mark.parametrize(
    ("load_mw", "planned", "battery_mw"),
    [(5.5, (-0.2, 5), 0.5), (4, (-0.2, 5), -1), (4, (-0.2, 4.6), -0.2), (4.9, (-0.2, 4.6), -0.1)],
)
def test_the_battery_holds_a_cap_of_five_on_the_real_load(load_mw, planned, battery_mw):
    assert battery_under_cap_mw(load_mw, 5, *planned, {"flat": 5}) == pytest.approx(battery_mw)


@pytest.mark.parametrize(("level_mw", "battery_mw"), [(3.8, 0.2), (5, 0.5)])
def test_a_discharge_follows_a_fall_in_load_if_it_holds_a_level_but_not_if_it_is_for_price(level_mw, battery_mw):
    assert battery_under_cap_mw(4, 5, 0.5, 3.8, {"flat": level_mw}) == pytest.approx(battery_mw)
