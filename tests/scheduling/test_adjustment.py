import pytest

from controller.scheduling.adjustment import dispatch_site, make_exclusive
from controller.scheduling.local import solve_site
from controller.scheduling.problem import BatteryTerms, Dispatch, GeneratorTerms
from tests.scheduling.slot_samples import ISLAND, assert_dispatch_is_safe, grid, site

LOSSY = BatteryTerms(max_charge_mw=0.5, max_discharge_mw=0.5, charge_efficiency=0.95, discharge_efficiency=0.95)
FREED_MW = 0.3 / 0.95**2 - 0.3  # 32 kW


def both_ways(renewable_mw=0.0, generator_mw=0.0):
    return Dispatch(
        interactive_servers=0,
        batch_taken=(),
        batch_dropped=(),
        load_mw=1.0,
        renewable_mw=renewable_mw,
        generator_mw=generator_mw,
        charge_mw=0.5,
        discharge_mw=0.3,
        grid_mw=1.2 - renewable_mw - generator_mw,
        unserved_mw=0.0,
        marginal_price=50,
    )


@pytest.mark.parametrize(
    ("price", "generator", "generator_mw", "renewable_mw", "taken_off"),
    [
        (50, (0, 0), 0, 0, (0, FREED_MW, 0)),  # as printed, this generator would run at −32 kW
        (50, (0, 1), 0.5, 0, (FREED_MW, 0, 0)),
        (50, (0.49, 1), 0.5, 0, (0.01, FREED_MW - 0.01, 0)),  # and this one would break its ramp
        (400, (0, 1), 0.5, 0, (0, FREED_MW, 0)),
        (-20, (0, 0), 0, 0.4, (0, 0, FREED_MW)),
    ],
)
def test_freed_power_goes_where_it_saves_most(price, generator, generator_mw, renewable_mw, taken_off):
    problem = site(
        grid=grid(price),
        battery=LOSSY,
        renewable_mw=renewable_mw,
        generator=GeneratorTerms(min_mw=generator[0], max_mw=generator[1], fuel_price=273),
    )
    before = both_ways(renewable_mw, generator_mw)
    after = make_exclusive(problem, before)
    assert_dispatch_is_safe(problem, after)
    assert after.charge_mw * 0.95 == pytest.approx(0.5 * 0.95 - 0.3 / 0.95)
    changes = [getattr(before, name) - getattr(after, name) for name in ("generator_mw", "grid_mw", "renewable_mw")]
    assert changes == pytest.approx(taken_off)


def test_when_nothing_can_take_it_the_site_is_solved_again_in_one_direction():
    # The convex problem burns the generator's surplus in the battery's losses, to store as little as it can.
    battery = BatteryTerms(
        max_charge_mw=0.5, max_discharge_mw=0.5, charge_efficiency=0.9, discharge_efficiency=0.9, stored_price=-10
    )
    problem = site(grid=ISLAND, battery=battery, generator=GeneratorTerms(min_mw=1.2, max_mw=2, fuel_price=273))
    relaxed, dispatch = solve_site(problem, 0), dispatch_site(problem, 0)
    assert (relaxed.charge_mw, relaxed.discharge_mw) == pytest.approx((0.5, 0.3))
    assert (dispatch.charge_mw, dispatch.discharge_mw, dispatch.unserved_mw) == pytest.approx((0.2, 0, 0))
    assert_dispatch_is_safe(problem, dispatch)
