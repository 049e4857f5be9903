import math
from dataclasses import replace
from random import Random

import pytest

from controller.scheduling.local import objective, solve_site
from controller.scheduling.problem import BatchTerms, BatteryTerms, GeneratorTerms, GridTerms
from tests.scheduling.harsh_slots import harsh_slot
from tests.scheduling.slot_oracle import solve_with_highs
from tests.scheduling.slot_samples import ISLAND, grid, site

DUE = BatchTerms(min_servers=2000, max_servers=3000, bid=0.0, drop_penalty=math.inf)


def test_the_solve_is_exact_on_random_sites():
    for seed in range(150):
        problem = harsh_slot(seed).problems[0]
        load = problem.servers * Random(seed).choice([0, 0.3, 0.7, 0.97, 1])
        optimum = solve_with_highs([problem], [], fixed_load=load)
        found = objective(problem, solve_site(problem, load))
        assert found == pytest.approx(optimum.value, abs=1e-6 * optimum.size + 1e-5 * problem.idle_mw), seed


def test_the_marginal_price_is_what_more_load_costs():
    for seed in range(200):
        problem = harsh_slot(seed).problems[0]
        more = replace(problem, idle_mw=problem.idle_mw * (1 + 1e-7))
        before, after = solve_site(problem, problem.servers / 2), solve_site(more, problem.servers / 2)
        slope = (objective(more, after) - objective(problem, before)) / (more.idle_mw - problem.idle_mw)
        assert before.marginal_price == pytest.approx(slope, rel=1e-4, abs=1e-2), seed


def test_the_battery_discharges_until_its_wear_meets_the_price():
    battery = BatteryTerms(max_charge_mw=0.5, max_discharge_mw=0.5, wear_cost=100, stored_price=20)
    dispatch = solve_site(site(battery=battery), 5000)
    assert (dispatch.charge_mw, dispatch.discharge_mw, dispatch.grid_mw) == pytest.approx((0, 0.15, 1.35))


def test_equipment_rests_when_it_gains_nothing():
    problem = site(
        battery=BatteryTerms(max_charge_mw=0.5, max_discharge_mw=0.5, stored_price=50),
        generator=GeneratorTerms(max_mw=2, fuel_price=50),
    )
    dispatch = solve_site(problem, 5000)
    assert (dispatch.charge_mw, dispatch.discharge_mw, dispatch.generator_mw) == (0, 0, 0)


def test_selling_above_the_buy_price_is_refused():
    with pytest.raises(ValueError, match="above the buy price"):
        GridTerms(buy_price=-100, sell_price=0.9 * -100, import_limit_mw=5, export_limit_mw=5)


def test_a_server_that_draws_nothing_is_refused():
    with pytest.raises(ValueError, match="must draw more"):
        site(mw_per_server=0.0)


def test_a_negative_price_pays_for_load_so_renewables_are_curtailed():
    problem = site(grid=grid(-100), renewable_mw=3.0)
    dispatch = solve_site(problem, 5000)
    assert (dispatch.renewable_mw, dispatch.grid_mw, dispatch.marginal_price) == pytest.approx((0, 1.5, -100))
    assert objective(problem, dispatch) == pytest.approx(-150)


def test_surplus_beyond_the_export_limit_is_curtailed():
    dispatch = solve_site(site(grid=grid(50, export_limit_mw=0.5), renewable_mw=5.0), 0)
    assert (dispatch.renewable_mw, dispatch.grid_mw, dispatch.unserved_mw) == pytest.approx((1.5, -0.5, 0))


def test_generation_that_nothing_absorbs_is_reported():
    dispatch = solve_site(site(grid=ISLAND, generator=GeneratorTerms(min_mw=1.5, max_mw=2, fuel_price=273)), 0)
    assert (dispatch.generator_mw, dispatch.unserved_mw) == pytest.approx((1.5, -0.5))


@pytest.mark.parametrize(
    ("generator_mw", "dropped", "unserved_mw"), [(1.7, 0, 0), (1.6, 1000, 0), (1.5, 2000, 0), (1.2, 2000, 0.3)]
)
def test_a_short_island_sheds_batch_work_before_load(generator_mw, dropped, unserved_mw):
    problem = site(grid=ISLAND, generator=GeneratorTerms(max_mw=generator_mw, fuel_price=273), batch=(DUE,))
    dispatch = solve_site(problem, 5000)
    assert (*dispatch.batch_taken, *dispatch.batch_dropped) == pytest.approx((2000, dropped))
    assert dispatch.unserved_mw == pytest.approx(unserved_mw)


@pytest.mark.parametrize("price", [9_000, 17_500, 3_000_000])
def test_no_price_in_any_currency_drops_protected_work_or_load(price):
    dispatch = solve_site(site(grid=grid(price), batch=(DUE,)), 5000)
    assert (dispatch.batch_dropped, dispatch.unserved_mw) == ((0,), 0)
    assert dispatch.grid_mw == pytest.approx(1.7)


def test_no_bid_drops_protected_work_early():
    dispatch = solve_site(site(batch=(replace(DUE, bid=1e9),)), 7500)
    assert (dispatch.batch_taken, dispatch.batch_dropped) == ((2500,), (0,))


def test_work_is_dropped_when_power_costs_more_than_its_penalty():
    dispatch = solve_site(site(grid=grid(1500), batch=(replace(DUE, drop_penalty=0.1),)), 5000)
    assert (dispatch.batch_taken, dispatch.batch_dropped) == ((2000,), (2000,))
