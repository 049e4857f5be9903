"""A synthetic day of load and sun, for a plant that nobody drives."""

import math
from dataclasses import dataclass

from drivers.units import HOUR_S
from simulators.plant.physics import Microgrid

CLOUD_PERIOD_S = 420.0


@dataclass(kw_only=True)
class Day:
    idle_mw: float
    peak_mw: float
    start_hour: float
    held_load_mw: float | None = None  # in place of the day's
    held_sun_mw: float | None = None

    def apply(self, microgrid: Microgrid) -> None:
        hour = self.start_hour + microgrid.elapsed_s / HOUR_S
        busy = 0.55 + 0.3 * math.cos((hour - 16) / 24 * math.tau)
        load_mw = self.idle_mw + busy * (self.peak_mw - self.idle_mw)
        clear = 0.8 + 0.05 * math.sin(microgrid.elapsed_s / CLOUD_PERIOD_S * math.tau)
        rating_mw = sum(inverter.settings.rating_mw for inverter in microgrid.inverters.values())
        sun_mw = rating_mw * clear * max(math.cos((hour - 12) / 24 * math.tau), 0.0)
        microgrid.load_mw = load_mw if self.held_load_mw is None else self.held_load_mw
        microgrid.set_sun(sun_mw if self.held_sun_mw is None else self.held_sun_mw)
