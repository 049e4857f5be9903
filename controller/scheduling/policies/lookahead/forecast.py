"""A site's history and published prices, turned into expectations for each step of a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.observation import HISTORY_DAYS, Observation, SlotRecord
from controller.scheduling.policies.lookahead.forecaster import forecast_amounts, forecast_prices
from controller.scheduling.policies.programme import Floats
from controller.scheduling.queues import HOUR_S

# A plan's steps end this many hours after the last of its short steps. Far ones can be coarse.
_STEP_ENDS_HOURS = np.array([*range(24), 24, 26, 28, 30, 33, 36, 40, 44, 48])
_SHORTEST_STEP_S = 300.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """Means over each step. The first step is the slot itself."""

    edges_s: Floats  # from the slot's start; one more than there are steps
    buy_price: Floats
    sell_price: Floats
    price_spread: Floats  # the typical error; 0 where the price is known
    renewable_mw: Floats
    demand_servers: Floats  # of the hosted front ends
    arrived_servers: Floats  # of all classes

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / HOUR_S

    def starting_from(self, observation: Observation) -> "Forecast":
        """With the slot itself as it is now, which in mid-slot may differ from how it began."""
        return replace(
            self,
            buy_price=np.append(observation.buy_price, self.buy_price[1:]),
            sell_price=np.append(min(observation.sell_price, observation.buy_price), self.sell_price[1:]),
            renewable_mw=np.append(max(observation.renewable_mw, 0.0), self.renewable_mw[1:]),
        )


def make_forecast(observation: Observation, history: Sequence[SlotRecord]) -> Forecast:
    start_s, slot_s = observation.start_s, observation.slot_s
    edges_s = _step_edges_s(start_s, slot_s)
    buy, sell = _known_prices(observation, edges_s[-1])
    known_starts_s = start_s + slot_s * np.arange(len(buy))
    past = _past(observation, history)

    known = np.vstack([known_starts_s, np.full(len(buy), slot_s), buy, sell])
    prices, last_hour = _hourly(np.hstack([past[:4], known]))
    expected, spread = forecast_prices(prices, _hours_until(start_s + edges_s[-1], last_hour))
    by_hour = np.hstack([np.vstack([prices[:, -1:], spread[:1, :1] / 2]), np.vstack([expected, spread[:1]])])
    price_steps = _onto_steps(np.vstack([buy, sell, 0 * buy]), by_hour, last_hour, observation, edges_s)

    # This slot's arrivals are not known yet, so the last day's mean stands in for them.
    arrived = past[6, past[0] >= start_s - 24 * HOUR_S]
    arrived = arrived[np.isfinite(arrived)]
    demand_servers = sum(observation.demand_servers.values())
    now = np.array(
        [[start_s, slot_s, observation.renewable_mw, demand_servers, arrived.mean() if len(arrived) else 0]]
    ).T
    amounts, last_hour = _hourly(np.hstack([past[[0, 1, 4, 5, 6]], now]))
    by_hour = np.hstack([amounts[:, -1:], forecast_amounts(amounts, _hours_until(start_s + edges_s[-1], last_hour))])
    amount_steps = np.maximum(_onto_steps(now[2:], by_hour, last_hour, observation, edges_s), 0.0)
    return Forecast(
        edges_s=edges_s,
        buy_price=price_steps[0],
        sell_price=np.minimum(price_steps[1], price_steps[0]),
        price_spread=np.maximum(price_steps[2], 0.0),
        renewable_mw=amount_steps[0],
        demand_servers=amount_steps[1],
        arrived_servers=amount_steps[2],
    )


def _step_edges_s(start_s: float, slot_s: float) -> Floats:
    """Slots for an hour or two, and then clock hours. Every site of a fleet arrives at the same steps."""
    short_s = slot_s * math.ceil(_SHORTEST_STEP_S / slot_s)
    hourly_from_s = math.ceil((start_s + max(slot_s, HOUR_S)) / HOUR_S) * HOUR_S - start_s
    short_ends_s = np.arange(slot_s, hourly_from_s - 1e-3, short_s)
    return np.concatenate([[0.0], short_ends_s, hourly_from_s + HOUR_S * _STEP_ENDS_HOURS])


def _known_prices(observation: Observation, horizon_s: float) -> tuple[Floats, Floats]:
    slots = math.ceil(horizon_s / observation.slot_s)
    buy = np.array([observation.buy_price, *observation.future_buy_prices[: slots - 1]])
    sell = buy - (observation.buy_price - observation.sell_price)
    published = observation.future_sell_prices[: len(buy) - 1]
    sell[1 : 1 + len(published)] = published
    return buy, np.minimum(sell, buy)


def _past(observation: Observation, history: Sequence[SlotRecord]) -> Floats:
    """A row for each recorded field, with NaN for what was not known."""
    table = np.frombuffer(b"".join([record.packed for record in history])).reshape(-1, 7).T
    age_s = observation.start_s - table[0]
    return table[:, (age_s > 0) & (age_s <= HISTORY_DAYS * 24 * HOUR_S)]


def _hourly(table: Floats) -> tuple[Floats, int]:
    """From rows of starts, lengths and values to means by clock hour, and the number of the last hour."""
    hour = (table[0] // HOUR_S).astype(np.intp)
    position = hour - hour.min()
    known = np.isfinite(table[2:])
    totals = [np.bincount(position, row) for row in np.where(known, table[2:] * table[1], 0.0)]
    covered_s = np.array([np.bincount(position, row) for row in known * table[1]])
    return totals / np.where(covered_s > 0, covered_s, np.nan), int(hour.max())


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
