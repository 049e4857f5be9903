"""A forecast cut wherever an event, a demand charge or a tariff's period begins or ends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Indices, Mask
from controller.scheduling.demand import ChargeKey
from controller.scheduling.observation import Observation
from controller.scheduling.policies.lookahead.forecast import Forecast, known_prices
from controller.scheduling.windows import EventTerms, event_terms
from drivers.units import HOUR_S

SHORTEST_STEP_SLOTS = 1e-3
MOST_PRICE_CHANGES = 24
# Both are shares of the load's typical error. The more of a month is left, the likelier a later day is to set a higher
# peak anyway, so the less a margin costs. Last week is only a guide to this month, and a level cannot be taken back.
LEVEL_MARGIN, USUAL_LEVEL_DOUBT = 0.5, 0.5


class PeakTerms(NamedTuple):
    """A demand charge in a plan."""

    charge: ChargeKey
    counted: Mask  # by step
    least_mw: float  # import up to here is free
    price_per_mw: float
    margin: float = 0.0  # of the load's typical error, by which the load is taken to be higher


@dataclass(frozen=True, kw_only=True, eq=False)
class Horizon:
    forecast: Forecast  # by these steps, with the adders in its buy price
    origin: Indices  # the step of the uncut forecast that each is part of
    hours: Floats  # in mid-slot, the first step is what is left of it
    edges_s: Floats  # instants
    import_limit_mw: Floats  # the events'; infinite where there is none
    reserve_mwh: Floats
    price_adder: Floats
    acting: Floats  # 0 in a pause, and otherwise 1
    peaks: tuple[PeakTerms, ...] = ()
    repeats: float = 1.0  # how many such horizons are left of the billing month
    levels_known: bool = False  # the least levels allow for the rest of the month

    @classmethod
    def of(cls, observation: Observation, forecast: Forecast) -> "Horizon":
        tariff = _tariff_prices(observation, forecast.edges_s[-1])
        edges_s = _cut(observation, forecast.edges_s, tariff)
        origin = np.searchsorted(forecast.edges_s, edges_s[:-1], side="right") - 1
        hours = np.diff(edges_s) / HOUR_S
        hours[0] = observation.hours - (observation.slot_s - edges_s[1]) / HOUR_S
        instants_s = np.append(observation.from_s, observation.start_s + edges_s[1:])
        terms = np.tile(np.array(EventTerms(), float), (len(hours), 1))
        if observation.windows:
            terms[:] = [event_terms(observation.windows, at_s) for at_s in (instants_s[:-1] + instants_s[1:]) / 2]
        limit_mw, reserve_mwh, adder, paused = terms.T
        cut = Forecast(**{name: row[origin] for name, row in vars(forecast).items()} | {"edges_s": edges_s})
        buy_price, sell_price = cut.buy_price, cut.sell_price
        if tariff is not None:
            buy_price, sell_price = tariff[:, ((edges_s[:-1] + edges_s[1:]) / 2 // observation.slot_s).astype(np.intp)]
        buy_price = buy_price + adder
        sell_price = np.minimum(sell_price, buy_price)
        # A limit must be met, so it is not left to sun that is only assumed to go on.
        renewable_mw = cut.renewable_mw * np.where(np.isfinite(limit_mw), cut.renewable_known, 1.0)
        return cls(
            forecast=replace(cut, buy_price=buy_price, sell_price=sell_price, renewable_mw=renewable_mw),
            origin=origin,
            hours=hours,
            edges_s=instants_s,
            import_limit_mw=limit_mw,
            reserve_mwh=reserve_mwh,
            price_adder=adder,
            acting=1 - paused,
        )

    def with_peaks(self, observation: Observation, usual_levels_mw: Mapping[ChargeKey, float]) -> "Horizon":
        middles_s = (self.edges_s[:-1] + self.edges_s[1:]) / 2
        peaks, doubt_mw = [], USUAL_LEVEL_DOUBT * float(self.forecast.idle_spread_mw[-1])
        for charge in observation.demand_charges:
            if (counted := charge.counts(middles_s)).any():
                least_mw = max(charge.paid_mw, usual_levels_mw.get(charge.key, 0.0) - doubt_mw)
                left = min((charge.month_end_s - self.edges_s[0]) / (charge.month_end_s - charge.month_start_s), 1.0)
                peaks.append(PeakTerms(charge.key, counted, least_mw, charge.whole_price_per_mw, LEVEL_MARGIN * left))
        if not peaks:
            return self
        left_s = max(charge.month_end_s for charge in observation.demand_charges) - self.edges_s[0]
        repeats = max(left_s / (self.edges_s[-1] - self.edges_s[0]), 1.0)
        known = all(peak.charge in usual_levels_mw for peak in peaks)
        return replace(self, peaks=tuple(peaks), repeats=repeats, levels_known=known)

    def uncut(self, values: Floats) -> Floats:
        """Means over the steps of the uncut forecast."""
        if len(values) == self.origin[-1] + 1:
            return values
        return np.divide(np.bincount(self.origin, values * self.hours), np.bincount(self.origin, self.hours))


def _tariff_prices(observation: Observation, horizon_s: float) -> Floats | None:
    """Rows of buy and sell prices by slot, if they are known to the end and change only a few times a day."""
    if (len(observation.future_buy_prices) + 1) * observation.slot_s < horizon_s:
        return None
    prices = np.array(known_prices(observation, horizon_s))
    return prices if np.diff(prices).any(axis=0).sum() <= MOST_PRICE_CHANGES else None


def _cut(observation: Observation, edges_s: Floats, tariff: Floats | None) -> Floats:
    shortest_s = SHORTEST_STEP_SLOTS * observation.slot_s
    first_s, last_s = observation.from_s + shortest_s, observation.start_s + edges_s[-1]
    spans_s = [(window.start_s, window.end_s) for window in observation.windows]
    spans_s += [span_s for charge in observation.demand_charges for span_s in charge.spans_s]
    cuts_s = {at_s - observation.start_s for span_s in spans_s for at_s in span_s if first_s < at_s < last_s}
    if tariff is not None:
        cuts_s.update(((np.flatnonzero(np.diff(tariff).any(axis=0)) + 1) * observation.slot_s).tolist())
    for cut_s in sorted(cuts_s.difference(edges_s.tolist())):
        if np.abs(edges_s - cut_s).min() > shortest_s:
            edges_s = np.sort(np.append(edges_s, cut_s))
    return edges_s
