"""From a table's time columns to the start and end of each row's interval."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.signals.table import Column, Floats
from controller.signals.times import DAY_S, TimeHints, WallTimes, clock_reading, refuse_skipped, to_utc, wall_times

_HOUR_S = 3600.0
_QUARTER_S = 900.0
_REAL_TIME_STEP_S = 300.0
_RANGE = re.compile(r"\s[-–]\s")


@dataclass(frozen=True)
class TimeColumns:
    """The roles are those of a PriceFormat. There is a start or an end."""

    start: Column | None = None
    end: Column | None = None
    time_of_day: Column | None = None
    hour_ending: Column | None = None
    quarter: Column | None = None
    repeated_hour: Column | None = None


def intervals(
    columns: TimeColumns, hints: TimeHints, priced: NDArray[np.bool_], real_time_stamps_end: bool
) -> tuple[Floats, Floats]:
    """Starts and ends in UTC. Both are NaN for an unpriced row in an hour that the clocks skip."""
    stamps, ends = _stamps_and_ends(columns)
    wall = wall_times(stamps, hints)
    lengths_s = None
    if columns.hour_ending and not (wall.seconds % DAY_S).any():
        into_day_s = _counted(columns.hour_ending, 24, "an hour from 1 to 24") * _HOUR_S
        if columns.quarter:
            into_day_s += _counted(columns.quarter, 4, "a quarter from 1 to 4") * _QUARTER_S
        wall = replace(wall, seconds=wall.seconds + into_day_s)
        lengths_s = np.full(len(priced), _QUARTER_S if columns.quarter else _HOUR_S)
    elif ends:
        lengths_s = _stated_lengths(wall, wall_times(ends, hints))
    flags = columns.repeated_hour
    repeated = [cell.lower() in ("y", "yes", "true", "1") for cell in flags.cells] if flags else None
    stamps_s = to_utc(wall, stamps, hints, repeated)
    refuse_skipped(np.isnan(stamps_s) & priced, stamps, hints)
    if real_time_stamps_end and _is_real_time(stamps, stamps_s):
        return _back_from(stamps_s, _REAL_TIME_STEP_S), stamps_s
    if columns.start is None:
        return _back_from(stamps_s, _HOUR_S), stamps_s
    spaced_s = _lengths_from_spacing(stamps_s, _HOUR_S)
    # Across a clock change, an end on the wall can come before its start.
    return stamps_s, stamps_s + (spaced_s if lengths_s is None else np.where(lengths_s > 0, lengths_s, spaced_s))


def _stamps_and_ends(columns: TimeColumns) -> tuple[Column, Column | None]:
    """Whole stamps from a range or from a date and a time of day, and the ends if the table states them."""
    stamps, ends = columns.start or columns.end, columns.end if columns.start else None
    assert stamps
    if columns.time_of_day and not any(":" in cell for cell in columns.time_of_day.cells[:1]):
        raise columns.time_of_day.error(0, "is not a time of day such as 23:00")
    if columns.time_of_day:
        clocks = columns.time_of_day.cells
        if np.isnan(clock_reading(_RANGE.split(clocks[0])[0])[0]):  # it has its own date
            return columns.time_of_day, ends
        days = (re.sub(r"[T ]+0?0:00(:00)?$", "", cell) for cell in stamps.cells)
        cells = [f"{day} {_RANGE.split(clock)[0]}" for day, clock in zip(days, clocks, strict=True)]
        return replace(stamps, cells=cells), None
    if re.search(r":.*\s[-–]\s.{6,}:", stamps.cells[0]):
        halves = [_RANGE.split(cell, maxsplit=1) for cell in stamps.cells]
        return replace(stamps, cells=[half[0] for half in halves]), replace(stamps, cells=[half[-1] for half in halves])
    return stamps, ends if ends and all(len(cell) > 8 for cell in ends.cells) else None


def _counted(column: Column, most: int, expected: str) -> Floats:
    """Counts from 1, written as 3 or 03:00, as counts from 0."""
    counts = {cell: clock_reading(cell.removesuffix(".0"))[0] / _HOUR_S for cell in set(column.cells)}
    values = np.array([counts[cell] for cell in column.cells])
    for row in np.flatnonzero(~np.isin(values, np.arange(1, most + 1)))[:1]:
        raise column.error(row, f"is not {expected}")
    return values - 1


def _stated_lengths(starts: WallTimes, ends: WallTimes) -> Floats:
    return ends.seconds - starts.seconds - np.nan_to_num(ends.offsets_s - starts.offsets_s)


def _is_real_time(stamps: Column, stamps_s: Floats) -> bool:
    """A file of the latest price has one stamp, which may fall on the hour. Only real-time stamps have seconds."""
    return bool((stamps_s % _HOUR_S > 0).any()) or (len(stamps_s) == 1 and stamps.cells[0].count(":") == 2)


def _back_from(ends_s: Floats, lone_s: float) -> Floats:
    return ends_s - _lengths_from_spacing(-ends_s, lone_s)


def _lengths_from_spacing(stamps_s: Floats, lone_s: float) -> Floats:
    """An interval lasts until the next stamp, unless that is further than usual and than both neighbouring steps.

    So rows that are missing leave a gap, while the resolution may change within a file.
    """
    distinct_s = np.unique(stamps_s[~np.isnan(stamps_s)])
    steps_s = np.diff(distinct_s)
    if not len(steps_s):
        return np.full(len(stamps_s), lone_s)
    usual_s = np.quantile(steps_s, 0.5, method="lower")
    padded_s = np.pad(steps_s, 1)
    lengths_s = np.minimum(steps_s, np.maximum(np.maximum(padded_s[:-2], padded_s[2:]), usual_s))
    lengths_s = np.append(lengths_s, lengths_s[-1])
    return lengths_s[np.minimum(np.searchsorted(distinct_s, stamps_s), len(lengths_s) - 1)]
