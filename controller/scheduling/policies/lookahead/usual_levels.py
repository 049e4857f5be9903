"""The demand levels that would have been best for the last week, were it to repeat for the rest of the month.

Two days' forecast cannot tell what a month will need. Holding a level below this one would spend the battery on peaks
that a later day sets anyway, and leave it no room to recharge.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from controller.arrays import Floats
from controller.scheduling.demand import ChargeKey, DemandCharge
from controller.scheduling.history import History
from controller.scheduling.observation import Observation
from controller.scheduling.policies.lookahead.congestion import Congestion
from controller.scheduling.policies.lookahead.forecast import Forecast, hourly_means, idle_loads_mw
from controller.scheduling.policies.lookahead.horizon import Horizon, PeakTerms
from controller.scheduling.policies.lookahead.load import WEEK
from controller.scheduling.policies.lookahead.plan import HorizonPlan
from controller.scheduling.site import SiteSpec
from drivers.units import DAY_S, HOUR_S

WEEK_S = WEEK * HOUR_S
LEAST_HOURS = 12
RARE_PRICES = 0.05  # this share of the hours at each end is not counted on to come again


def usual_levels_mw(site: SiteSpec, observation: Observation, history: History) -> dict[ChargeKey, float]:
    """They rest on whole UTC days, and so change once a day. A charge whose hours were not seen yet has none."""
    if not observation.demand_charges:
        return {}
    end_s = observation.start_s // DAY_S * DAY_S
    times, idle_mw = history.series("start_s", "slot_s"), idle_loads_mw(site, history)
    rows = history.series("buy_price", "sell_price", "renewable_mw", "demand_servers", "arrived_servers")
    means = hourly_means(times, np.vstack([rows, idle_mw]), end_s, WEEK)
    seen = np.isfinite(means[0])
    if seen.sum() < LEAST_HOURS:
        return {}
    week = _as_forecast(site, means[:, seen.argmax() :])
    start_s = end_s - week.edges_s[-1]
    middles_s = start_s + week.edges_s[:-1] + HOUR_S / 2

    battery, generator = site.battery, site.generator
    full_mwh = battery.max_mwh if battery and observation.stored_mwh is not None else None
    past = Observation(start_s=start_s, slot_s=HOUR_S, buy_price=0.0, sell_price=0.0, stored_mwh=full_mwh)
    interactive_servers = np.minimum(week.demand_servers, 0.0 if site.has_peers else site.servers)
    # Hourly means hide the short peaks that are beyond the power of the equipment.
    relief_mw = battery.max_discharge_mw if battery and full_mwh is not None else 0.0
    relief_mw += generator.max_mw if generator and generator.run_for_price else 0.0
    recent = (times[0] >= start_s) & (times[0] < end_s) & np.isfinite(idle_mw)
    unrelieved_mw = (idle_mw - np.nan_to_num(rows[2]))[recent] - relief_mw

    def peak_terms(charge: DemandCharge) -> PeakTerms:
        from_s = min(max(end_s, charge.month_start_s), charge.month_end_s - WEEK_S)
        counted, slots_counted = (
            charge.counts(from_s + (at - from_s) % WEEK_S) for at in (middles_s, times[0, recent])
        )
        short = slots_counted & (times[1, recent] >= charge.window_s)
        left_s = charge.month_end_s - max(end_s, charge.month_start_s)
        price = charge.whole_price_per_mw * min(week.edges_s[-1] / left_s, 1.0)
        return PeakTerms(charge.key, counted, unrelieved_mw.max(where=short, initial=charge.paid_mw), price)

    levels_mw: dict[ChargeKey, float] = {}
    for _, charges in groupby(observation.demand_charges, lambda charge: charge.month_start_s):
        if peaks := tuple(peak for peak in map(peak_terms, charges) if peak.counted.any()):
            horizon = replace(Horizon.of(past, week), peaks=peaks)
            if valuation := HorizonPlan(site, past, horizon, Congestion.alone(interactive_servers)).valuation():
                levels_mw |= valuation.levels_mw
    return levels_mw


def _as_forecast(site: SiteSpec, means: Floats) -> Forecast:
    """A gap takes its row's mean."""
    known = np.isfinite(means)
    usual = np.where(known, means, 0.0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    usual[-1] = usual[-1] if known[-1].any() else site.idle_mw
    buy_price, sell_price, renewable_mw, demand_servers, arrived_servers, idle_mw = np.where(
        known, means, usual[:, None]
    )
    buy_price, sell_price = (
        np.clip(row, *np.quantile(row, [RARE_PRICES, 1 - RARE_PRICES])) for row in (buy_price, sell_price)
    )
    certain = np.zeros(len(idle_mw))
    return Forecast(
        edges_s=HOUR_S * np.arange(len(idle_mw) + 1.0),
        buy_price=buy_price,
        sell_price=np.minimum(sell_price, buy_price),
        price_spread=certain,
        renewable_mw=renewable_mw,
        renewable_known=np.ones(len(idle_mw)),
        demand_servers=demand_servers,
        arrived_servers=arrived_servers,
        idle_mw=idle_mw,
        idle_spread_mw=certain,
        idle_persistence=certain,
    )
