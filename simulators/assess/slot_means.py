"""From a meter's readings to a mean for each slot, with short gaps filled."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.arrays import Floats
from controller.billing.calendar import TariffCalendar
from drivers.inputs.errors import InputError
from drivers.units import HOUR_S
from simulators.assess.meter_file import MeterReadings

LONGEST_GAP_S = 6 * HOUR_S
MOST_FILLED_SHARE = 0.1
MOST_NAMED_GAPS = 10
SPIKE_FACTOR = 3.0  # over the 99th percentile


@dataclass(frozen=True, eq=False)
class SlotMeans:
    start_s: float
    slot_s: float
    power_mw: Floats

    @property
    def end_s(self) -> float:
        return self.start_s + self.slot_s * len(self.power_mw)

    @property
    def starts_s(self) -> Floats:
        return self.start_s + self.slot_s * np.arange(len(self.power_mw), dtype=float)


def slot_means(readings: MeterReadings, slot_s: float, calendar: TariffCalendar) -> tuple[list[SlotMeans], list[str]]:
    """One stretch, or several if whole billing months are missing, since each month is billed by itself."""
    starts_s, ends_s, power_mw = readings.starts_s, readings.ends_s, readings.power_mw

    def local(instant_s: float) -> str:
        return f"{datetime.fromtimestamp(instant_s, calendar.zone):%Y-%m-%d %H:%M}"

    notes, filled, breaks = list(readings.notes), [], []
    for row in np.flatnonzero(starts_s[1:] > ends_s[:-1]).tolist():
        from_s, to_s = float(ends_s[row]), float(starts_s[row + 1])
        span = f"from {local(from_s)} to {local(to_s)}"
        if to_s - from_s <= LONGEST_GAP_S:
            filled.append((span, to_s - from_s))
        elif all(calendar.month_at(edge_s).start_s == edge_s for edge_s in (from_s, to_s)):
            breaks.append(row + 1)
            notes.append(
                f"There are no readings {span}. These whole billing months are left out of every figure and of any"
                " ratchet, and a year's figures are scaled up from the rest."
            )
        else:
            raise InputError(
                f"{readings.origin}: a gap {span} has no readings, and only {LONGEST_GAP_S / HOUR_S:g} hours can be"
                " filled; ask the utility for the rest, or assess one side of it with --from or --until"
            )
    notes += _gap_notes(readings, filled)
    if power_mw.max() > SPIKE_FACTOR * np.quantile(power_mw, 0.99) > 0:
        highest = f"{power_mw.max() * 1000:,.0f} kW at {local(starts_s[power_mw.argmax()])}"
        notes.append(f"The reading of {highest} is far above the rest. It was kept: check that it is real.")
    rows = np.split(np.arange(len(starts_s)), breaks)
    stretches = [_means(starts_s[each], ends_s[each], power_mw[each], slot_s) for each in rows]
    if not all(len(stretch.power_mw) for stretch in stretches):
        raise InputError(f"{readings.origin}: its readings do not cover one slot")
    if (stretches[0].start_s, stretches[-1].end_s) != (starts_s[0], ends_s[-1]):
        notes.append(f"Only whole slots count: {local(stretches[0].start_s)} to {local(stretches[-1].end_s)}.")
    return stretches, notes


def _gap_notes(readings: MeterReadings, filled: list[tuple[str, float]]) -> list[str]:
    missing_s, known_s = sum(seconds for _, seconds in filled), float((readings.ends_s - readings.starts_s).sum())
    if missing_s > max(MOST_FILLED_SHARE * (missing_s + known_s), LONGEST_GAP_S):
        share = missing_s / (missing_s + known_s)
        raise InputError(f"{readings.origin}: {share:.0%} of its readings are missing, first {filled[0][0]}")
    notes = [f"The gap {span} was filled with the mean of its neighbours." for span, _ in filled[:MOST_NAMED_GAPS]]
    if len(filled) > MOST_NAMED_GAPS:
        notes.append(f"So were {len(filled) - MOST_NAMED_GAPS} more gaps: {missing_s / HOUR_S:g} hours in all.")
    return notes


def _means(starts_s: Floats, ends_s: Floats, power_mw: Floats, slot_s: float) -> SlotMeans:
    edges_s = np.column_stack([starts_s, ends_s]).ravel()
    pieces_mw = np.column_stack([power_mw, (power_mw + np.roll(power_mw, -1)) / 2]).ravel()[:-1]
    energy = np.append(0.0, np.cumsum(pieces_mw * np.diff(edges_s)))
    first_s = -(-starts_s[0] // slot_s) * slot_s
    slots_s = np.arange(first_s, ends_s[-1] + slot_s / 1e6, slot_s)
    return SlotMeans(float(first_s), slot_s, np.diff(np.interp(slots_s, edges_s, energy)).round(6) / slot_s)
