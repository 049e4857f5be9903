"""A demand register, as a revenue meter has one, and the import that keeps a window's mean at a level."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.billing.tariff import DemandRate, MonthlyUse, Tariff
from drivers.units import HOUR_S

KEPT_MONTHS = 37  # the longest ratchet, and the present month
CORRECTING_CYCLES = 2  # an excess is made up for over at least this many, since devices and meters lag
SPENDING_CYCLES = 10  # and room that is left over this many, so that a lag cannot overspend it


@dataclass(frozen=True)
class DemandWindow:
    start_s: float
    counts: bool  # it lies within the charge's hours
    until_s: float = 0.0
    import_mwh: float = 0.0
    seen_s: float = 0.0

    @property
    def mean_mw(self) -> float | None:
        return self.import_mwh * HOUR_S / self.seen_s if self.seen_s else None


@dataclass(frozen=True)
class DemandRegister:
    """Time that was not seen adds nothing to a peak, and a bridged gap is an estimate, so the utility's may differ."""

    peaks_mw: dict[str, dict[str, float]] = field(default_factory=dict)  # by billing month and charge
    windows: dict[str, DemandWindow] = field(default_factory=dict)  # the latest of each charge

    def plus(self, tariff: Tariff, start_s: float, end_s: float, grid_mw: float) -> "DemandRegister":
        peaks, windows = dict(self.peaks_mw), {}
        for rate in tariff.demand:
            window, from_s = self.windows.get(rate.name), start_s
            while from_s < end_s:
                window = _window_at(tariff, rate, window, from_s)
                to_s = min(window.start_s + rate.window_s, end_s)
                seconds = max(to_s - max(from_s, window.until_s), 0.0)  # a clock that steps back counts nothing twice
                import_mwh = window.import_mwh + max(grid_mw, 0.0) * seconds / HOUR_S
                until_s = max(window.until_s, to_s)
                window = replace(window, until_s=until_s, import_mwh=import_mwh, seen_s=window.seen_s + seconds)
                month, mean_mw = tariff.calendar.month_at(window.start_s).name, import_mwh * HOUR_S / rate.window_s
                if window.counts and mean_mw > peaks.get(month, {}).get(rate.name, 0.0):
                    peaks[month] = peaks.get(month, {}) | {rate.name: mean_mw}
                from_s = to_s
            if window:
                windows[rate.name] = window
        return DemandRegister(dict(list(peaks.items())[-KEPT_MONTHS:]), windows)

    def with_peak(self, month: str, charge: str, peak_mw: float) -> "DemandRegister":
        return replace(self, peaks_mw=self.peaks_mw | {month: self.peaks_mw.get(month, {}) | {charge: peak_mw}})

    def cap_mw(self, tariff: Tariff, levels_mw: Mapping[str, float], now_s: float, cycle_s: float) -> float | None:
        """The import that, held to each window's end, leaves its mean at its level. None while no level applies."""
        caps_mw = []
        for rate in tariff.demand:
            window = _window_at(tariff, rate, self.windows.get(rate.name), now_s)
            if window.counts and rate.name in levels_mw:
                paid_mw = rate.billed_mw(tariff.calendar.month_at(now_s), tariff.with_given(self.peaks_mw))
                level_mw = max(levels_mw[rate.name], paid_mw)
                room = level_mw * window.seen_s - window.import_mwh * HOUR_S
                least_s = cycle_s * (SPENDING_CYCLES if room > 0 else CORRECTING_CYCLES)
                caps_mw.append(max(level_mw + room / max(window.start_s + rate.window_s - now_s, least_s), 0.0))
        return float(min(caps_mw)) if caps_mw else None

    def cost(self, tariff: Tariff, instant_s: float) -> float:
        """The demand charges of the instant's billing month, as they stand."""
        return tariff.demand_cost(tariff.calendar.month_at(instant_s), tariff.with_given(self.peaks_mw))

    def expected_use(self, tariff: Tariff, instant_s: float, mean_import_mw: float) -> MonthlyUse:
        month, peaks = tariff.calendar.month_at(instant_s), tariff.with_given(self.peaks_mw)
        billed_mw = max((mean_import_mw, *(rate.billed_mw(month, peaks) for rate in tariff.demand)))
        return MonthlyUse(mean_import_mw * (month.end_s - month.start_s) / HOUR_S, billed_mw, month.days)


def _window_at(tariff: Tariff, rate: DemandRate, latest: DemandWindow | None, instant_s: float) -> DemandWindow:
    start_s = tariff.calendar.window_start_s(instant_s, rate.window_s)
    if latest and latest.start_s == start_s:
        return latest
    return DemandWindow(start_s, bool(rate.schedule.at(tariff.calendar.positions(np.array([start_s])))[0]))
