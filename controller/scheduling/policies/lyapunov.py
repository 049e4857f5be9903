"""The paper's policy, divided by V so that its queues read as prices, and its baselines."""

import math
from dataclasses import dataclass

from controller.scheduling.observation import Observation
from controller.scheduling.policies.settings import PolicySettings
from controller.scheduling.policies.valuation import BatchBid, Valuation
from controller.scheduling.queues import BatchQueue
from controller.scheduling.site import BatchClass, SiteSpec
from drivers.units import HOUR_S

AT_ONCE = BatchBid(0.0, min_servers=math.inf)


@dataclass(frozen=True)
class TheoremBounds:
    """What the paper's Theorem 1 promises for one class, if its conditions hold."""

    backlog_server_hours: float
    virtual_server_hours: float
    delay_hours: float
    rate_covers_epsilon: bool  # the delay proof needs x_max ≥ epsilon


@dataclass(frozen=True)
class Lyapunov:
    site: SiteSpec
    settings: PolicySettings
    slot_s: float

    def valuation(self, observation: Observation) -> Valuation:
        queues = (observation.queues.get(batch.name, BatchQueue()) for batch in self.site.batch)
        bids = (BatchBid(self._bid(queue)) if self.settings.name == "lyapunov" else AT_ONCE for queue in queues)
        return Valuation(self._stored_price(observation.stored_mwh), tuple(bids))

    def virtual_servers(self, batch: BatchClass) -> float:
        """Epsilon, chosen as in the paper's set-up so that the theorem's delay is the class's deadline."""
        arrivals = batch.max_servers * self._hours
        return (2 * self._patience_server_hours + arrivals) / max(batch.deadline_hours - self._hours, self._hours)

    def theorem_bounds(self, batch: BatchClass) -> TheoremBounds:
        epsilon = self.virtual_servers(batch)
        backlog = self._patience_server_hours + batch.max_servers * self._hours
        virtual = self._patience_server_hours + epsilon * self._hours
        slots = math.ceil(round((backlog + virtual) / (epsilon * self._hours), 6))
        return TheoremBounds(backlog, virtual, slots * self._hours, batch.max_servers >= epsilon)

    @property
    def v(self) -> float:
        """The paper's V, for this site alone: MWh of storage per unit of price."""
        low, high = self._price_range
        battery = self.site.battery
        if battery is None or self._usable_mwh <= 0:
            # Only w/V matters without a battery, so any positive scale does: an hour of the site's peak load.
            return (self.site.idle_mw + self.site.mw_per_server * self.site.servers or 1.0) / (high - low)
        span = battery.discharge_efficiency * high - low / battery.charge_efficiency
        return (self._usable_mwh - sum(self._margins_mwh)) / (span if span > 0 else high - low)

    def _bid(self, queue: BatchQueue) -> float:
        return self.settings.queue_weight * (queue.backlog_server_hours + queue.virtual_server_hours) / self.v

    def _stored_price(self, stored_mwh: float | None) -> float:
        """−Z/V, with Z from the battery's reading."""
        battery = self.site.battery
        if battery is None or stored_mwh is None:
            return 0.0
        above_floor_mwh = stored_mwh - battery.min_mwh - battery.reserve_mwh - self._margins_mwh[0]
        return battery.discharge_efficiency * self._price_range[1] - above_floor_mwh / self.v

    @property
    def _hours(self) -> float:
        return self.slot_s / HOUR_S

    @property
    def _patience_server_hours(self) -> float:
        """The queue length whose bid matches the highest price."""
        return self.v * self.site.mw_per_server * self.settings.price_band_high / self.settings.queue_weight

    @property
    def _price_range(self) -> tuple[float, float]:
        prices = [self.settings.price_band_low, self.settings.price_band_high]
        if self.settings.v_rule == "printed" and (generator := self.site.generator):
            prices += [generator.fuel_price, generator.fuel_price + 2 * generator.fuel_curve * generator.max_mw]
        return min(prices), max(prices)

    @property
    def _usable_mwh(self) -> float:
        battery = self.site.battery
        return battery.max_mwh - battery.min_mwh - battery.reserve_mwh if battery else 0.0

    @property
    def _margins_mwh(self) -> tuple[float, float]:
        """The paper keeps one slot's discharge and charge clear at the two ends. A short battery can't spare them."""
        battery = self.site.battery
        if battery is None:
            return 0.0, 0.0
        bottom = battery.max_discharge_mw * self._hours / battery.discharge_efficiency
        top = battery.max_charge_mw * self._hours * battery.charge_efficiency
        spare_mwh = self._usable_mwh if self.settings.v_rule == "printed" else self._usable_mwh / 2
        return (bottom, top) if bottom + top < spare_mwh else (0.0, 0.0)
