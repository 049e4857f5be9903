"""What the parts of a plan share: the programme, its scale, and the power balance with the supply behind it."""

import numpy as np

from controller.arrays import Floats, Indices
from controller.scheduling.observation import Observation
from controller.scheduling.policies.lookahead.congestion import Congestion
from controller.scheduling.policies.lookahead.horizon import Horizon, PeakTerms
from controller.scheduling.policies.lookahead.power import PowerSource, busy_range_mw, power_curve, usual_price
from controller.scheduling.programme import Programme
from controller.scheduling.site import SiteSpec
from drivers.units import HOUR_S

TOLERANCE = 1e-4
JOB_TOLERANCE = 1e-8  # a single job can be a smaller share of the site than the usual tolerance
LEAST_SPREAD = 0.01  # of the mean price: no price is taken as surer than this, which keeps ties out of the plan


class PlanFrame:
    """Powers are in units of what the site's servers add when busy, so that sites of any size solve alike."""

    def __init__(self, site: SiteSpec, observation: Observation, horizon: Horizon, crowding: Congestion) -> None:
        self.site, self.observation, self.horizon, self.crowding = site, observation, horizon, crowding
        self.battery = site.battery if observation.stored_mwh is not None else None
        self.programme = Programme()
        self.tolerance = JOB_TOLERANCE if observation.running else TOLERANCE
        self.running_servers = {batch.name: self._running_servers(batch.name) for batch in site.batch}
        busy_servers = sum(self.running_servers.values(), crowding.interactive_servers)
        self.base_mw = horizon.forecast.idle_mw + site.mw_per_server * busy_servers
        idle_mw, full_mw = busy_range_mw(site, site.idle_mw)
        self.unit_mw = full_mw - idle_mw if site.servers else max(float(self.base_mw.max()) / 4, 1e-3)
        self.power_price = usual_price(site, observation, horizon)
        self.least_spread = LEAST_SPREAD * float(np.abs(self.power_price).mean()) + 1e-6

        self._curve = curve = power_curve(site, observation, horizon, crowding)
        low_mw, widths_mw = self._within_reach()
        self._settled_mw = curve.widths_mw(-np.inf, low_mw)
        self._reached = steps, _ = np.nonzero(widths_mw)
        self.balance = self.programme.equations((self.base_mw - low_mw) / self.unit_mw)
        price = curve.price[self._reached] * horizon.hours[steps]
        self._supply = self.programme.variables(len(steps), high=widths_mw[self._reached] / self.unit_mw, price=price)
        self.programme.add(self.balance[steps], self._supply)
        self._rises = [self._add_peak(peak) for peak in horizon.peaks]

    def levels_mw(self, values: Floats) -> list[float]:
        """In the order of the horizon's peaks."""
        rises_mw = (float(values[rise][0]) * self.unit_mw for rise in self._rises)
        return [peak.least_mw + rise_mw for peak, rise_mw in zip(self.horizon.peaks, rises_mw, strict=True)]

    def given_mw(self, values: Floats) -> Floats:
        """By source and step. What is given by not exporting counts from minus the export limit."""
        given_mw = self._settled_mw.copy()
        given_mw[self._reached] += values[self._supply] * self.unit_mw
        by_source = np.array([given_mw[self._curve.source == source] for source in PowerSource])
        by_source[PowerSource.NOT_EXPORTING] += self._curve.start_mw[:, 0]
        return by_source

    def batch_price(self, battery_mw: Floats) -> Floats:
        """By step, the mean price of the power that the batch classes can add."""
        low_mw = self.base_mw - battery_mw
        batch_mw = self.site.mw_per_server * sum(batch.max_servers for batch in self.site.batch)
        return self._curve.mean_price(low_mw, low_mw + (batch_mw or self.unit_mw))

    def last_day_mean(self, values: Floats) -> float:
        """What is left over at the end keeps the last day's mean price, so that the plan's end distorts nothing."""
        edges_s = self.horizon.forecast.edges_s
        hours = self.horizon.hours * (edges_s[1:] > edges_s[-1] - 24 * HOUR_S)
        return float(values @ hours / hours.sum())

    def _within_reach(self) -> tuple[Floats, Floats]:
        """Only the sources that the plan can move take part. Returns the load below them, and their widths."""
        site, battery, curve = self.site, self.battery, self._curve
        down_mw, up_mw = (battery.max_discharge_mw, battery.max_charge_mw) if battery else (0.0, 0.0)
        up_mw += site.mw_per_server * sum(batch.max_servers for batch in site.batch)
        high_mw = self.base_mw + (up_mw or self.unit_mw)
        if not self.horizon.peaks:
            low_mw = np.maximum(self.base_mw - down_mw, curve.start_mw[:, 0])
            return low_mw, curve.widths_mw(low_mw, high_mw)
        # To hold a level, a dearer source may stand in for import.
        standing_in_mw = np.where(curve.unmetered, curve.end_mw - curve.start_mw, 0.0).sum(axis=1)
        low_mw = np.maximum(self.base_mw - down_mw - standing_in_mw, curve.start_mw[:, 0])
        return low_mw, np.where(curve.unmetered, curve.widths_mw(low_mw, np.inf), curve.widths_mw(low_mw, high_mw))

    def _add_peak(self, peak: PeakTerms) -> Indices:
        """Returns the variable for how far the level rises above its least."""
        programme, curve = self.programme, self._curve
        settled_mw = curve.start_mw[:, 0] + np.where(curve.unmetered, 0.0, self._settled_mw).sum(axis=1)
        room_mw = peak.least_mw - settled_mw - peak.margin * self.horizon.forecast.idle_spread_mw
        rows = programme.equations(room_mw[peak.counted] / self.unit_mw)
        steps, _ = self._reached
        metered = peak.counted[steps] & ~curve.unmetered[self._reached]
        programme.add(rows[np.cumsum(peak.counted)[steps[metered]] - 1], self._supply[metered])
        programme.add(rows, programme.variables(len(rows)))
        rise = programme.variables(1, price=peak.price_per_mw)
        programme.add(rows, np.repeat(rise, len(rows)), -1.0)
        return rise

    def _running_servers(self, batch_name: str) -> Floats:
        """Work that runs now is counted on for the whole first step, even if it is overdue."""
        edges_s = self.horizon.edges_s
        busy = np.zeros(len(edges_s) - 1)
        if running := self.observation.running.get(batch_name):
            servers, ends_s = np.array([(work.servers, work.end_s) for work in running]).T
            busy += servers @ np.clip((ends_s[:, None] - edges_s[:-1]) / np.diff(edges_s), 0.0, 1.0)
            busy[0] = servers.sum()
        return busy
