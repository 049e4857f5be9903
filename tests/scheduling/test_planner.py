"""What holds under every policy: the opt-ins, the hard bounds, and the corrections to the paper."""

from dataclasses import replace

import pytest

from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.problem import FrontEnd
from controller.scheduling.reasons import explain
from tests.scheduling.site_samples import (
    BATTERY,
    GENERATOR,
    JOBS,
    POLICIES,
    decide,
    past,
    problem_of,
    seen,
    site,
    waiting,
)

every_policy = pytest.mark.parametrize("policy", POLICIES)
battery_policies = pytest.mark.parametrize("policy", ["lookahead", "lyapunov", "b1"])
approx = pytest.approx


@every_policy
@pytest.mark.parametrize("price", [5e3, 1e9])
def test_no_price_starts_the_generator_or_drops_work_without_the_opt_in(policy, price):
    dispatch = decide(site(generator=GENERATOR, batch=(JOBS,)), seen(price, queues=waiting((6, 400))), policy)
    assert (dispatch.generator_mw, dispatch.batch_taken, dispatch.batch_dropped) == (0, approx((400,)), (0,))


@every_policy
def test_with_the_opt_ins_a_high_price_does_both(policy):
    spec = site(generator=replace(GENERATOR, run_for_price=True), batch=(replace(JOBS, drop_for_price=True),))
    observation = seen(5000, queues=waiting((6, 400)))
    assert decide(spec, observation, policy).generator_mw >= 5
    assert decide(replace(spec, generator=None), observation, policy).batch_dropped == approx((400,))


@every_policy
@pytest.mark.parametrize("price", [50, 5000])
def test_a_backup_generator_covers_only_what_the_grid_cannot(policy, price):
    dispatch = decide(site(generator=GENERATOR, import_limit_mw=4), seen(price), policy)
    assert (dispatch.generator_mw, dispatch.grid_mw) == approx((1, 4))


def test_the_generator_is_on_for_the_interactive_load_that_the_site_can_expect():
    spec = site(generator=GENERATOR, import_limit_mw=5.5)
    web = FrontEnd(name="web", demand_servers=8000, latency_cost={"here": 0.0})
    assert problem_of(spec, seen()).generator.max_mw == 0
    assert decide(spec, seen(), interactive=8000, front_ends=[web]).generator_mw == approx(0.3)


@pytest.mark.parametrize(("price", "export_limit_mw", "output_mw"), [(299, 20, 0), (301, 20, 8), (320, 0, 0)])
def test_correction_10_a_generator_is_off_or_above_its_minimum_load(price, export_limit_mw, output_mw):
    # In the last case the printed problem would run it at the site's 5 MW.
    generator = replace(GENERATOR, run_for_price=True, min_load_mw=6)
    assert decide(site(generator=generator, export_limit_mw=export_limit_mw), seen(price)).generator_mw == output_mw


@every_policy
def test_a_generator_within_its_minimum_run_time_stays_at_its_minimum_load(policy):
    spec = site(generator=replace(GENERATOR, must_run=True, min_load_mw=2))
    assert [decide(spec, seen(price, generator_mw=2), policy).generator_mw for price in (10, 9000)] == [2, 2]


@pytest.mark.parametrize(("price", "output_mw"), [(900, 4.5), (10, 3.5)])
def test_correction_8_the_ramp_follows_the_slot_length(price, output_mw):
    spec = site(generator=replace(GENERATOR, run_for_price=True, ramp_mw_per_hour=6))
    assert decide(spec, seen(price, slot_s=300, generator_mw=4)).generator_mw == approx(output_mw)


def test_correction_8_energy_and_due_work_follow_the_slot_length():
    observation = seen(900, slot_s=300, stored_mwh=0.05, queues=waiting((6, 50), (5.9, 10)))
    dispatch = decide(site(battery=BATTERY, batch=(JOBS,)), observation)
    assert (dispatch.discharge_mw, dispatch.batch_taken) == (approx(0.6), approx((600,)))


@every_policy
def test_correction_5_work_at_its_deadline_runs_at_any_price(policy):
    dispatch = decide(site(batch=(JOBS,)), seen(900, queues=waiting((6, 1300))), policy)
    assert dispatch.batch_taken == (1000,)


@every_policy
def test_correction_5_due_work_on_a_full_site_is_dropped_and_counted(policy):
    dispatch = decide(site(batch=(JOBS,)), seen(queues=waiting((6, 400))), policy, interactive=9900)
    assert (dispatch.batch_taken, dispatch.batch_dropped) == (approx((400,)), approx((300,)))


@every_policy
def test_correction_6_a_negative_price_stays_negative_and_selling_never_pays_more(policy):
    problem = problem_of(site(), seen(-40, sell_price=-36, renewable_mw=9), policy)
    assert (problem.grid.buy_price, problem.grid.sell_price) == (-40, -40)
    assert dispatch_site(problem, 0).renewable_mw == 0


def test_correction_9_stored_energy_is_priced_from_the_reading():
    prices = [problem_of(site(battery=BATTERY), seen(stored_mwh=mwh)).battery.stored_price for mwh in (1, 4, 7)]
    assert prices == approx([150, 75, 0])


@every_policy
def test_correction_9_the_idle_load_comes_from_the_meters(policy):
    history = past(lambda _: 50, days=1, load_mw=6.2, busy_servers=2000)
    history[-1] = history[-1]._replace(load_mw=60)  # one wild reading
    assert problem_of(site(), seen(), policy, history).idle_mw == approx(6)
    assert problem_of(site(), seen(load_mw=7.1, busy_servers=1000), policy, history).idle_mw == approx(7)
    assert problem_of(site(), seen(), policy, history[:12]).idle_mw == 5  # too old to trust


@battery_policies
def test_the_reserve_is_never_spent_on_price(policy):
    battery = replace(BATTERY, min_mwh=1, reserve_mwh=3, discharge_efficiency=0.9)
    dispatch = decide(site(battery=battery), seen(1e4, stored_mwh=4.5), policy, past(lambda _: 50))
    assert dispatch.discharge_mw == approx(0.45)


@battery_policies
def test_a_spent_reserve_is_refilled_and_no_more(policy):
    spec = site(battery=replace(BATTERY, reserve_mwh=3, charge_efficiency=0.8))
    assert decide(spec, seen(900, stored_mwh=2.6), policy, past(lambda _: 50)).charge_mw == approx(0.5)


@battery_policies
@pytest.mark.parametrize(("stored_mwh", "bounds"), [(8.4, (0, 1)), (0.2, (0.8, 0)), (None, (0, 0))])
def test_a_battery_outside_its_range_can_only_move_back(policy, stored_mwh, bounds):
    observation = seen(900, stored_mwh=stored_mwh)
    terms = problem_of(site(battery=replace(BATTERY, min_mwh=1)), observation, policy, past(lambda _: 50)).battery
    assert (terms.max_charge_mw, terms.max_discharge_mw) == approx(bounds)


@every_policy
def test_an_island_holds_batch_work_runs_the_generator_and_may_spend_the_reserve(policy):
    spec = site(battery=replace(BATTERY, reserve_mwh=4), generator=replace(GENERATOR, max_mw=4.5), batch=(JOBS,))
    observation = seen(-20, islanded=True, stored_mwh=3, queues=waiting((6, 400)), batch_running=(400,))
    dispatch = decide(spec, observation, policy)
    assert (dispatch.grid_mw, dispatch.generator_mw, dispatch.discharge_mw) == approx((0, 4.5, 0.5))
    assert (dispatch.batch_taken, dispatch.unserved_mw) == ((0,), 0)


@battery_policies
def test_in_mid_slot_allowed_work_stays_and_the_battery_has_only_the_time_left(policy):
    spec = site(battery=BATTERY, batch=(replace(JOBS, drop_for_price=True),))
    observation = seen(9000, stored_mwh=0.2, remaining_s=900, batch_running=(250,), queues=waiting((1, 900)))
    dispatch = decide(spec, observation, policy, past(lambda _: 50))
    assert (dispatch.batch_taken, dispatch.batch_dropped, dispatch.discharge_mw) == ((250,), (0,), approx(0.8))


@every_policy
def test_after_a_restart_in_mid_slot_due_work_fits_into_the_time_left(policy):
    observation = seen(900, remaining_s=900, queues=waiting((6, 200)))
    assert decide(site(batch=(JOBS,)), observation, policy).batch_taken == approx((800,))


@pytest.mark.parametrize(("policy", "charge_mw", "grid_mw"), [("b1", 1, -2.95), ("b2", 0, -3.95), ("b3", 0, 0)])
def test_the_baselines_take_batch_work_at_once_and_go_without_battery_or_sales(policy, charge_mw, grid_mw):
    observation = seen(20, stored_mwh=2, renewable_mw=9, queues=waiting((1, 500)))
    dispatch = decide(site(battery=BATTERY, batch=(JOBS,)), observation, policy)
    assert (dispatch.batch_taken, dispatch.charge_mw, dispatch.grid_mw) == ((500,), charge_mw, approx(grid_mw))


@pytest.mark.parametrize(
    ("parts", "observation", "reason"),
    [
        ({}, seen(21), "following the load: 21 $/MWh now"),
        ({"battery": BATTERY}, seen(21, stored_mwh=4), "charging: 21 $/MWh now, stored energy is worth 75"),
        ({"battery": BATTERY}, seen(90, stored_mwh=4), "discharging: 90 $/MWh now, stored energy is worth 75"),
        ({"battery": BATTERY}, seen(), "battery resting: its charge is not known"),
        (
            {"battery": replace(BATTERY, reserve_mwh=4)},
            seen(900, stored_mwh=4),
            "battery at its reserve: 900 $/MWh now",
        ),
        (
            {"battery": replace(BATTERY, reserve_mwh=4)},
            seen(stored_mwh=1),
            "refilling the outage reserve: 50 $/MWh now",
        ),
        ({}, seen(-5, renewable_mw=0.4), "curtailing 400 kW: the price is negative"),
        ({"export_limit_mw": 0}, seen(renewable_mw=7), "curtailing 2.0 MW: nothing can take it"),
        ({"batch": (JOBS,)}, seen(queues=waiting((1, 500))), "batch waits for cheaper hours"),
        ({"batch": (JOBS,)}, seen(queues=waiting((6, 1000))), "batch runs on 1,000 servers"),
        ({"batch": (JOBS,)}, seen(islanded=True, queues=waiting((1, 5))), "islanded; short of 5.0 MW; batch held"),
        (
            {"generator": GENERATOR, "import_limit_mw": 4},
            seen(),
            "generator at 1.0 MW: the grid cannot supply the load",
        ),
        (
            {"generator": replace(GENERATOR, run_for_price=True)},
            seen(450),
            "generator at 8.0 MW: fuel costs 300, the grid 450",
        ),
    ],
)
def test_the_reason_says_what_happens_and_why(parts, observation, reason):
    problem = problem_of(site(**parts), observation)
    assert explain(site(**parts), observation, problem, dispatch_site(problem, 0)) == reason
