"""From a grid meter's readings to the registers behind a site's demand charges and its saving on them."""

from dataclasses import dataclass, field, replace

from controller.billing.register import KEPT_MONTHS, DemandRegister
from controller.billing.tariff import Tariff
from drivers.units import DAY_S, HOUR_S

MEAN_OVER_S = 7 * DAY_S
REGULAR_CYCLES = 5  # a longer time between two readings is a gap
PLAUSIBLE_RISE = 2.0  # over the readings around a gap; beyond it the energy counter was reset or is misread


@dataclass(frozen=True)
class ImportReading:
    at_s: float
    grid_mw: float
    counter_mwh: float | None = None  # the meter's own count of imported energy


@dataclass(frozen=True)
class BookedDemand:
    """What slots have been charged so far for one billing month's peaks."""

    cost: float = 0.0
    unmanaged_cost: float = 0.0


@dataclass(frozen=True)
class DemandAccount:
    metered: DemandRegister = field(default_factory=DemandRegister)
    unmanaged: DemandRegister = field(default_factory=DemandRegister)  # the same site without emsd
    booked_by_month: dict[str, BookedDemand] = field(default_factory=dict)  # a wrong clock may visit another
    latest: ImportReading | None = None
    mean_import_mw: float = 0.0  # of about the last week
    mean_over_s: float = 0.0
    corrections_mw: dict[str, dict[str, float]] = field(default_factory=dict)  # the corrected peaks that were taken

    def read(self, tariff: Tariff, reading: ImportReading, cycle_s: float) -> "DemandAccount":
        """A gap of up to a window, as a restart leaves, is bridged. A longer one stays unseen."""
        last, longest_s = self.latest, max((rate.window_s for rate in tariff.demand), default=HOUR_S)
        seconds = reading.at_s - last.at_s if last else 0.0
        if last is None or not 0 < seconds <= max(longest_s, REGULAR_CYCLES * cycle_s):
            return replace(self, latest=reading)
        import_mw = max(reading.grid_mw if seconds <= REGULAR_CYCLES * cycle_s else _across_gap_mw(last, reading), 0.0)
        over_s = min(self.mean_over_s + seconds, MEAN_OVER_S)
        return replace(
            self,
            metered=self.metered.plus(tariff, last.at_s, reading.at_s, import_mw),
            latest=reading,
            mean_import_mw=self.mean_import_mw + (import_mw - self.mean_import_mw) * seconds / over_s,
            mean_over_s=over_s,
        )

    def book(self, tariff: Tariff, instant_s: float) -> tuple["DemandAccount", float, float]:
        """What the demand charges have risen by since the last booking, and how much less that is than unmanaged."""
        month = tariff.calendar.month_at(instant_s).name
        account, before = self._corrected(tariff), self.booked_by_month.get(month, BookedDemand())
        now = BookedDemand(account.metered.cost(tariff, instant_s), account.unmanaged.cost(tariff, instant_s))
        booked = dict(list((self.booked_by_month | {month: now}).items())[-KEPT_MONTHS:])
        cost = now.cost - before.cost
        return replace(account, booked_by_month=booked), cost, now.unmanaged_cost - before.unmanaged_cost - cost

    def _corrected(self, tariff: Tariff) -> "DemandAccount":
        """Each correction is taken once, so that later peaks count. The wrong reading was in both registers."""
        metered, unmanaged = self.metered, self.unmanaged
        for month, peaks_mw in tariff.corrected_peaks.items():
            for charge, peak_mw in peaks_mw.items() - self.corrections_mw.get(month, {}).items():
                error_mw = metered.peaks_mw.get(month, {}).get(charge, 0.0) - peak_mw
                if error_mw > 0:
                    unmanaged_mw = max(unmanaged.peaks_mw.get(month, {}).get(charge, 0.0) - error_mw, 0.0)
                    metered = metered.with_peak(month, charge, peak_mw)
                    unmanaged = unmanaged.with_peak(month, charge, unmanaged_mw)
        taken = {month: dict(peaks_mw) for month, peaks_mw in tariff.corrected_peaks.items()}
        return replace(self, metered=metered, unmanaged=unmanaged, corrections_mw=taken)


def _across_gap_mw(before: ImportReading, after: ImportReading) -> float:
    if before.counter_mwh is not None and after.counter_mwh is not None:
        counted_mw = (after.counter_mwh - before.counter_mwh) * HOUR_S / (after.at_s - before.at_s)
        if 0 < counted_mw <= PLAUSIBLE_RISE * max(before.grid_mw, after.grid_mw):
            return counted_mw
    return (before.grid_mw + after.grid_mw) / 2
