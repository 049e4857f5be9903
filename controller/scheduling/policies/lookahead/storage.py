"""The battery's part of a plan. Only what lies above the outage reserve is planned with."""

import numpy as np

from controller.arrays import Floats
from controller.scheduling.policies.lookahead.frame import TOLERANCE, PlanFrame
from controller.scheduling.programme import Solution
from controller.scheduling.site import BatterySpec

LOAD_MARGIN = 1.1  # a limit below this share of the expected load may bind
PEAK_RISK = 1 / 700  # of a demand charge: what lacking a MWh for an hour costs when empty, and the load at its level
FULL_RISK = 0.05  # the share of that which is left when the battery is full
RISK_HOURS = 12  # of the load's typical error: a battery that holds more than this runs a smaller risk
# An empty battery lets the next burst set the peak. So a plan leaves alone this many hours of the load's typical error
# two hours ahead, or this share of what is stored if that is less, and the level rises before the battery runs out.
BUFFER_HOURS, BUFFER_SHARE = 1.5, 0.7


class PlannedStorage:
    def __init__(self, frame: PlanFrame, battery: BatterySpec) -> None:
        self._frame, self._battery = frame, battery
        programme, horizon, unit_mw, hours = frame.programme, frame.horizon, frame.unit_mw, frame.horizon.hours
        floor_mwh, stored_mwh = battery.min_mwh + battery.reserve_mwh, frame.observation.stored_mwh or 0.0
        self._floor_mwh = min(floor_mwh, stored_mwh)
        usable = max((battery.max_mwh - floor_mwh) / unit_mw, 1e-6)
        inflow = np.zeros(len(hours))
        inflow[0] = min(max((stored_mwh - floor_mwh) / unit_mw, 0.0), usable)

        # A battery that is neither full nor empty can answer a surprise either way. So each day, and once more at
        # the end, a MWh is worth half the forecast's error more when it is empty, and as much less when it is full.
        days = hours / 24
        days[-1] += 1.0
        pull = days * max(horizon.forecast.price_spread[-1], frame.least_spread) / 2
        risk = self._peak_risk(usable * unit_mw)
        price = -pull - risk
        price[-1] -= frame.last_day_mean(frame.power_price)
        # The load may turn out higher than expected, so a limit that could bind is best met with a full battery.
        tight = horizon.import_limit_mw < LOAD_MARGIN * frame.base_mw
        eve = np.append(tight[1:] & ~tight[:-1], False)
        price -= eve * np.abs(frame.power_price).max()
        low = self._raised_reserve(inflow[0], usable)
        self._preparing = bool(eve[0] or low[0] > 0 or risk[0] > 0)
        low = np.maximum(low, self._buffer(inflow[0]))
        curve = (pull + (1 - FULL_RISK) * risk / 2) / usable
        self._stock, self._energy = programme.level(inflow, low=low, high=usable, price=price, curve=curve)

        wear = self.wear_cost * unit_mw * hours
        self._charge, self._discharge = (
            programme.variables(len(hours), high=horizon.acting * most_mw / unit_mw, curve=wear)
            for most_mw in (battery.max_charge_mw, battery.max_discharge_mw)
        )
        programme.add(frame.balance, self._charge, -1.0)
        programme.add(frame.balance, self._discharge)
        programme.add(self._energy, self._charge, -hours * battery.charge_efficiency)
        programme.add(self._energy, self._discharge, hours / battery.discharge_efficiency)

    @property
    def wear_cost(self) -> float:
        """Without any, a price could ask only for all or nothing, and never for the power that was planned."""
        rating_mw = max(self._battery.max_charge_mw, self._battery.max_discharge_mw)
        return max(self._battery.wear_cost, self._frame.least_spread / rating_mw if rating_mw else 0.0)

    def stored_price(self, solution: Solution) -> float:
        now, later = (-solution.prices[self._energy[:2]]).tolist()
        # The slot's own bounds keep the battery in range, but only a price can fill it for what comes next.
        return float(max(now, later) if self._preparing else later)

    def battery_mw(self, solution: Solution) -> Floats:
        return (solution.values[self._discharge] - solution.values[self._charge]) * self._frame.unit_mw

    def stored_mwh(self, solution: Solution) -> Floats:
        return self._floor_mwh + solution.values[self._stock] * self._frame.unit_mw

    def _peak_risk(self, usable_mwh: float) -> Floats:
        """What a MWh in an empty battery is worth at each step's end, against an unforeseen peak."""
        frame, forecast = self._frame, self._frame.horizon.forecast
        risk = np.zeros(len(frame.base_mw))
        if spread_mw := forecast.idle_spread_mw[-1]:
            net_mw = frame.base_mw - forecast.renewable_mw
            for peak in frame.horizon.peaks:
                headroom = (peak.least_mw - net_mw) / spread_mw
                risk += peak.counted * peak.price_per_mw * (1 - np.tanh(headroom / 2))
        risk *= PEAK_RISK * frame.horizon.hours * min(RISK_HOURS * spread_mw / usable_mwh, 1.0)
        risk[:-1] += risk[1:]  # a step's end stands for half of the step on each side
        return risk / 2

    def _buffer(self, stored: float) -> Floats:
        """What is kept for bursts at each step's end. An event's limit may have it."""
        frame, horizon = self._frame, self._frame.horizon
        error_mw = horizon.forecast.idle_spread_mw[np.searchsorted(np.cumsum(horizon.hours), 2.0)]
        counted = np.any([peak.counted for peak in horizon.peaks], axis=0)
        kept = counted & (np.cumsum(np.isfinite(horizon.import_limit_mw)) == 0)
        buffer: Floats = kept * min(BUFFER_HOURS * error_mw / frame.unit_mw, BUFFER_SHARE * stored)
        return buffer

    def _raised_reserve(self, stored: float, usable: float) -> Floats:
        """What the events want stored at each step's end, as far as charging within the limits can get there."""
        frame, horizon, battery = self._frame, self._frame.horizon, self._battery
        if not horizon.reserve_mwh.any():
            return horizon.reserve_mwh
        wanted_mwh = np.maximum(horizon.reserve_mwh, np.append(horizon.reserve_mwh[1:], 0.0)) - battery.reserve_mwh
        room_mw = np.minimum(horizon.import_limit_mw, frame.site.import_limit_mw) + horizon.forecast.renewable_mw
        charge_mw = np.clip(room_mw - frame.base_mw, 0.0, horizon.acting * battery.max_charge_mw)
        reach = stored + np.cumsum(charge_mw * horizon.hours) * battery.charge_efficiency / frame.unit_mw
        low: Floats = np.clip(wanted_mwh / frame.unit_mw, 0.0, (1 - 10 * TOLERANCE) * np.minimum(reach, usable))
        return low
