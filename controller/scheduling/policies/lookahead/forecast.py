"""A site's history and published prices, turned into expectations for each step of a plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.arrays import Floats
from controller.scheduling.history import HISTORY_DAYS, SHORTEST_USUAL_SLOT_S, History
from controller.scheduling.observation import Observation
from controller.scheduling.policies.lookahead.forecaster import forecast_amounts, forecast_prices
from controller.scheduling.policies.lookahead.load import LoadForecast, forecast_load
from controller.scheduling.site import SiteSpec
from drivers.units import HOUR_S

# A plan's steps end this many hours after the last of its short steps. Far ones can be coarse.
_STEP_ENDS_HOURS = np.array([*range(14), 15, 17, 19, 21, 23, 26, 29, 33, 37, 42, 48])
HORIZON_S = (int(_STEP_ENDS_HOURS[-1]) + 2) * HOUR_S  # no plan reaches further
_WITHIN_STEP = np.array([1, 3, 5]) / 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """Means over each step. The first step is the slot itself."""

    edges_s: Floats  # from the slot's start; one more than there are steps
    buy_price: Floats
    sell_price: Floats
    price_spread: Floats  # the typical error; 0 where the price is known
    renewable_mw: Floats
    renewable_known: Floats  # 0 at a time of day that has never been seen, when the sun may well be down, else 1
    demand_servers: Floats  # of the hosted front ends
    arrived_servers: Floats  # of all classes
    idle_mw: Floats  # the load that no decision moves
    idle_spread_mw: Floats
    idle_persistence: Floats  # the share of a change in it that is expected to last

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / HOUR_S

    def starting_from(self, observation: Observation, idle_mw: float) -> "Forecast":
        """With the slot itself as it is now, which in mid-slot may differ from how it began."""
        return replace(
            self,
            buy_price=np.append(observation.buy_price, self.buy_price[1:]),
            sell_price=np.append(min(observation.sell_price, observation.buy_price), self.sell_price[1:]),
            renewable_mw=np.append(max(observation.renewable_mw, 0.0), self.renewable_mw[1:]),
            idle_mw=np.maximum(self.idle_mw + self.idle_persistence * (idle_mw - self.idle_mw[0]), 0.0),
        )


def make_forecast(site: SiteSpec, observation: Observation, past: History) -> Forecast:
    """`past` is the history before the slot, and the site's idle load is the present one."""
    edges_s = _step_edges_s(observation.start_s, observation.slot_s)
    times, prices = past.series("start_s", "slot_s"), past.series("buy_price", "sell_price")
    amounts = past.series("renewable_mw", "demand_servers", "arrived_servers")
    buy_price, sell_price, price_spread = _expected_prices(observation, times, prices, edges_s)
    renewable_mw, demand_servers, arrived_servers = _expected_amounts(observation, times, amounts, edges_s)
    idle = _expected_idle(site, observation, times, idle_loads_mw(site, past), edges_s)
    return Forecast(
        edges_s=edges_s,
        buy_price=buy_price,
        sell_price=np.minimum(sell_price, buy_price),
        price_spread=np.maximum(price_spread, 0.0),
        renewable_mw=renewable_mw,
        renewable_known=_seen_times_of_day(observation.start_s, times[0, np.isfinite(amounts[0])], edges_s),
        demand_servers=demand_servers,
        arrived_servers=arrived_servers,
        idle_mw=idle.mean_mw,
        idle_spread_mw=idle.spread_mw,
        idle_persistence=idle.persistence,
    )


def idle_loads_mw(site: SiteSpec, history: History) -> Floats:
    """By slot, the metered load less what the busy servers drew."""
    load_mw, busy_servers = history.series("load_mw", "busy_servers")
    idle_mw: Floats = np.maximum(load_mw - site.mw_per_server * busy_servers, 0.0)
    return idle_mw


def hourly_means(times: Floats, values: Floats, end_s: float, hours: int) -> Floats:
    """Each row's means in the clock hours before `end_s`, with NaN for gaps. `times` holds starts and lengths."""
    position = np.floor((times[0] - end_s) / HOUR_S) + hours
    given = np.isfinite(values) & (position >= 0) & (position < hours)
    position = np.clip(position, 0, hours - 1).astype(np.intp)
    totals = np.array([np.bincount(position, row, hours) for row in np.where(given, values * times[1], 0.0)])
    covered_s = np.array([np.bincount(position, row, hours) for row in given * times[1]])
    means: Floats = totals / np.where(covered_s > 0, covered_s, np.nan)
    return means


def _expected_idle(
    site: SiteSpec, observation: Observation, times: Floats, past_mw: Floats, edges_s: Floats
) -> LoadForecast:
    start_s, steps = observation.start_s, len(edges_s) - 1
    if not (metered := np.isfinite(past_mw)).any():
        return _first_hours(site, observation, None, steps)
    last_hour_mw = past_mw[metered & (times[0] >= start_s - HOUR_S)]
    recent_mw = (last_hour_mw.sum() + site.idle_mw) / (len(last_hour_mw) + 1)
    (hourly_mw,) = hourly_means(times, past_mw[None], start_s // HOUR_S * HOUR_S, HISTORY_DAYS * 24)
    ahead_hours = (edges_s[:-1, None] + np.diff(edges_s)[:, None] * _WITHIN_STEP) / HOUR_S
    sampled = forecast_load(hourly_mw, recent_mw, start_s % HOUR_S / HOUR_S, ahead_hours)
    if sampled is None:
        return _first_hours(site, observation, float(last_hour_mw.min(initial=past_mw[metered][-1])), steps)
    mean_mw, spread_mw, persistence = np.mean(sampled, axis=2)
    persistence /= len(last_hour_mw) + 1  # a single reading is as much of the last hour
    mean_mw[0], spread_mw[0], persistence[0] = site.idle_mw, 0.0, 1.0
    return LoadForecast(mean_mw, spread_mw, persistence)


def _first_hours(site: SiteSpec, observation: Observation, lasting_mw: float | None, steps: int) -> LoadForecast:
    """Until something is learned, the present load is expected to go on.

    But a peak cannot be taken back. So under a demand charge, a load above the last hour's lowest, or above a paid
    level that the battery can hold, is taken for a passing one.
    """
    mean_mw, persistence = np.full(steps, site.idle_mw), np.ones(steps)
    if observation.demand_charges:
        usual_mw = [] if lasting_mw is None else [lasting_mw]
        if site.battery and observation.load_mw is not None:
            net_mw = observation.load_mw - observation.renewable_mw
            # A far lower peak comes from a month or a window that has hardly begun.
            least_mw = max(net_mw - site.battery.max_discharge_mw, net_mw / 2)
            paid_mw = (charge.paid_mw for charge in observation.demand_charges)
            usual_mw += [site.idle_mw - (net_mw - mw) for mw in paid_mw if mw > least_mw]
        mean_mw[1:], persistence[1:] = min(site.idle_mw, max(usual_mw, default=math.inf)), 0.0
    return LoadForecast(mean_mw, np.zeros(steps), persistence)


def _expected_prices(observation: Observation, times: Floats, past: Floats, edges_s: Floats) -> Floats:
    """Rows of the buy price, the sell price and the buy price's typical error."""
    known = np.vstack(known_prices(observation, edges_s[-1]))
    if known.shape[1] * observation.slot_s >= edges_s[-1]:
        return _onto_steps(np.vstack([known, np.zeros(known.shape[1])]), np.zeros((3, 0)), 0, observation, edges_s)
    hourly, last_hour = _hourly(observation, times, past, known)
    expected, spread = forecast_prices(hourly, _hours_until(observation.start_s + edges_s[-1], last_hour))
    # What is left of the last known hour goes on as it stands, and is half as uncertain as the hour after it.
    by_hour = np.vstack([np.hstack([hourly[:, -1:], expected]), np.append(spread[0, 0] / 2, spread[0])])
    return _onto_steps(np.vstack([known, np.zeros(known.shape[1])]), by_hour, last_hour, observation, edges_s)


def _expected_amounts(observation: Observation, times: Floats, past: Floats, edges_s: Floats) -> Floats:
    """Rows of renewables, demand and batch arrivals."""
    # This slot's arrivals are not known yet, so the last day's mean stands in for them.
    arrived = past[2, (times[0] >= observation.start_s - 24 * HOUR_S) & np.isfinite(past[2])]
    now = [observation.renewable_mw, sum(observation.demand_servers.values()), arrived.mean() if len(arrived) else 0.0]
    known = np.array(now, dtype=float)[:, None]
    if not (known.any() or (past > 0).any()):
        return np.zeros((len(past), len(edges_s) - 1))
    hourly, last_hour = _hourly(observation, times, past, known)
    expected = forecast_amounts(hourly, _hours_until(observation.start_s + edges_s[-1], last_hour))
    return np.maximum(_onto_steps(known, np.hstack([hourly[:, -1:], expected]), last_hour, observation, edges_s), 0.0)


def _seen_times_of_day(start_s: float, past_s: Floats, edges_s: Floats) -> Floats:
    """1 for each step that begins at an hour of the day in which a slot has begun, or within the next hour."""
    seen = np.zeros(24)
    seen[(np.append(past_s, start_s) // HOUR_S % 24).astype(np.intp)] = 1.0
    return np.maximum(seen[((start_s + edges_s[:-1]) // HOUR_S % 24).astype(np.intp)], edges_s[:-1] < HOUR_S)


def _step_edges_s(start_s: float, slot_s: float) -> Floats:
    """Slots for an hour or two, and then clock hours. Every site of a fleet arrives at the same steps."""
    short_s = slot_s * math.ceil(SHORTEST_USUAL_SLOT_S / slot_s)
    hourly_from_s = math.ceil((start_s + max(slot_s, HOUR_S)) / HOUR_S) * HOUR_S - start_s
    short_ends_s = np.arange(slot_s, hourly_from_s - 1e-3, short_s)
    return np.concatenate([[0.0], short_ends_s, hourly_from_s + HOUR_S * _STEP_ENDS_HOURS])


def known_prices(observation: Observation, horizon_s: float) -> tuple[Floats, Floats]:
    slots = math.ceil(horizon_s / observation.slot_s)
    buy = np.array([observation.buy_price, *observation.future_buy_prices[: slots - 1]])
    sell = buy - (observation.buy_price - observation.sell_price)
    published = observation.future_sell_prices[: len(buy) - 1]
    sell[1 : 1 + len(published)] = published
    return buy, np.minimum(sell, buy)


def _hourly(observation: Observation, times: Floats, past: Floats, known: Floats) -> tuple[Floats, int]:
    """Means by clock hour, and the number of the last hour. That hour has its latest value, as its mean is stale.

    `times` holds the starts and lengths of the past slots, and `known` the values from this slot on.
    """
    slots = known.shape[1]
    starts_s = np.append(times[0], observation.start_s + observation.slot_s * np.arange(slots))
    lengths_s = np.append(times[1], np.full(slots, observation.slot_s))
    first_hour, last_hour = int(starts_s.min() // HOUR_S), int(starts_s.max() // HOUR_S)
    end_s, hours = (last_hour + 1) * HOUR_S, last_hour + 1 - first_hour
    means = hourly_means(np.array([starts_s, lengths_s]), np.hstack([past, known]), end_s, hours)
    means[:, -1] = known[:, -1]
    return means, last_hour


def _hours_until(end_s: float, last_hour: int) -> int:
    return max(math.ceil(end_s / HOUR_S) - last_hour - 1, 1)


def _onto_steps(known: Floats, by_hour: Floats, first_hour: int, observation: Observation, edges_s: Floats) -> Floats:
    """Means over each step of rows that are known slot by slot at first, and by clock hour from then on."""
    slot_ends_s = observation.slot_s * np.arange(1, known.shape[1] + 1)
    hour_ends_s = (first_hour + 1 + np.arange(by_hour.shape[1])) * HOUR_S - observation.start_s
    later = hour_ends_s > slot_ends_s[-1]
    ends_s = np.concatenate([[0.0], slot_ends_s, hour_ends_s[later]])
    totals = np.cumsum(
        np.hstack([np.zeros((len(known), 1)), np.hstack([known, by_hour[:, later]]) * np.diff(ends_s)]), 1
    )
    return np.diff([np.interp(edges_s, ends_s, row) for row in totals]) / np.diff(edges_s)
