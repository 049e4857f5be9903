from dataclasses import replace

import pytest

from controller.scheduling.planner import close_slot
from controller.scheduling.policies.lyapunov import Lyapunov
from controller.scheduling.policies.settings import PolicySettings
from tests.scheduling.site_samples import BATTERY, GENERATOR, HOUR, JOBS, NOW, problem_of, seen, site, waiting

PAPER = PolicySettings(name="lyapunov")


def test_the_printed_rule_is_the_papers_v_max():
    spec = site(battery=replace(BATTERY, charge_efficiency=0.9, discharge_efficiency=0.8), generator=GENERATOR)
    settings = PolicySettings(name="lyapunov", v_rule="printed", price_band_low=9, price_band_high=200)
    assert Lyapunov(spec, settings, HOUR).v == pytest.approx((8 - (0.9 + 1 / 0.8)) / (0.8 * 300 - 9 / 0.9))


def test_a_short_battery_gets_a_positive_v_from_its_whole_range():
    spec = site(battery=replace(BATTERY, max_mwh=1))
    assert [problem_of(spec, seen(stored_mwh=mwh)).battery.stored_price for mwh in (0, 1)] == pytest.approx([150, 0])


@pytest.mark.parametrize("battery", [BATTERY, None])
@pytest.mark.parametrize("slot_s", [300, HOUR])
def test_a_waiting_jobs_bid_reaches_the_bands_top_at_half_its_deadline(battery, slot_s):
    spec, queue = site(battery=battery, batch=(JOBS,)), waiting((slot_s / HOUR, 10))["jobs"]
    start_s = NOW
    while problem_of(spec, seen(start_s=start_s, slot_s=slot_s, queues={"jobs": queue})).batch[0].bid < 150 * 1e-4:
        nothing = {"taken_server_hours": 0, "arrived_server_hours": 0}
        queue = close_slot(spec, PAPER, JOBS, queue, start_s=start_s, slot_s=slot_s, **nothing).queue
        start_s += slot_s
    assert start_s - NOW == pytest.approx(3 * HOUR, abs=1)


@pytest.mark.parametrize(("weight", "holds"), [(1e-12, False), (1e-5, True)])
def test_the_papers_own_weight_breaks_its_delay_proof(weight, holds):
    settings = PolicySettings(name="lyapunov", queue_weight=weight)
    bounds = Lyapunov(site(battery=BATTERY), settings, HOUR).theorem_bounds(JOBS)
    assert (bounds.delay_hours, bounds.rate_covers_epsilon) == (6, holds)


def test_a_band_without_width_is_refused():
    with pytest.raises(ValueError, match="price_band_high must be above"):
        PolicySettings(price_band_low=80, price_band_high=80)
