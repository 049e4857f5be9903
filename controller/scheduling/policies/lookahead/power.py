"""What power is expected to cost at a site's bus in each step, from the cheapest source up."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.scheduling.observation import Observation
from controller.scheduling.policies.lookahead.forecast import Forecast
from controller.scheduling.site import SiteSpec
from drivers.units import HOUR_S

SHORTAGE_OVER_DEAREST = 10.0  # enough for a plan to keep energy for load that nothing else can supply


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """By step and source. A source covers the site's load from its start to its end."""

    price: Floats
    start_mw: Floats
    end_mw: Floats

    def widths_mw(self, low_mw: Floats | float, high_mw: Floats | float) -> Floats:
        """How much of the range between two loads each source covers."""
        low, high = np.reshape(low_mw, (-1, 1)), np.reshape(high_mw, (-1, 1))
        overlap_mw: Floats = np.minimum(self.end_mw, high) - np.maximum(self.start_mw, low)
        return np.maximum(overlap_mw, 0.0)

    def mean_price(self, low_mw: float, high_mw: float) -> Floats:
        mean: Floats = (self.widths_mw(low_mw, high_mw) * self.price).sum(axis=1) / (high_mw - low_mw)
        return mean


def power_curve(site: SiteSpec, observation: Observation, forecast: Forecast) -> PowerCurve:
    price, size_mw = np.zeros((2, len(forecast.buy_price), 5))
    size_mw[:, 0] = forecast.renewable_mw
    price[:, 1], size_mw[:, 1] = forecast.sell_price, site.export_limit_mw  # by not exporting
    price[:, 2], size_mw[:, 2] = forecast.buy_price, site.import_limit_mw
    if observation.islanded:
        size_mw[0, 1:3] = 0.0
    export_mw = size_mw[:, 1:2].copy()
    if generator := site.generator:
        fuel_price = generator.fuel_price + generator.fuel_curve * generator.max_mw
        price[:, 3] = fuel_price if generator.run_for_price else np.maximum(fuel_price, forecast.buy_price)
        reach_mw = observation.generator_mw + generator.ramp_mw_per_hour * forecast.edges_s[1:] / HOUR_S
        size_mw[:, 3] = np.minimum(np.maximum(reach_mw, generator.min_load_mw), generator.max_mw)
    price[:, 4], size_mw[:, 4] = SHORTAGE_OVER_DEAREST * (np.abs(price).max() + 1), np.inf

    order = np.argsort(price, axis=1, kind="stable")
    end_mw = np.cumsum(np.take_along_axis(size_mw, order, axis=1), axis=1) - export_mw
    start_mw = np.hstack([-export_mw, end_mw[:, :-1]])
    return PowerCurve(np.take_along_axis(price, order, axis=1), start_mw, end_mw)


def busy_range_mw(site: SiteSpec) -> tuple[float, float]:
    """The site's load with no server busy and with all. It has some width even for a site without servers."""
    return site.idle_mw, site.idle_mw + site.mw_per_server * max(site.servers, 1.0)
