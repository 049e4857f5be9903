"""Utilities' exports, as they come."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from controller.billing.calendar import TariffCalendar
from controller.clock import iso
from controller.tables.units import load_unit, named_unit
from drivers.inputs.errors import InputError
from simulators.assess.meter_file import MeterLayout, read_meter_file
from simulators.assess.slot_means import slot_means

CHICAGO = ZoneInfo("America/Chicago")
QUARTER = timedelta(minutes=15)


@pytest.fixture
def read(tmp_path):
    def readings(*lines, **layout):
        (tmp_path / "meter.csv").write_text("\n".join(lines))
        return read_meter_file(tmp_path / "meter.csv", MeterLayout(**{"zone": CHICAGO, **layout}))

    return readings


def rows(readings):
    columns = (readings.starts_s, readings.ends_s - readings.starts_s, readings.power_mw * 1000)
    return [(iso(start)[5:16], length / 60, round(kw, 3)) for start, length, kw in zip(*columns, strict=True)]


def slots(readings, slot_s=900):
    return slot_means(readings, slot_s, TariffCalendar(CHICAGO))


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,load_kw|2026-01-20T00:00,400|2026-01-20T00:15,800",
        "ID,123|Start date,01/20/2026|Usage (kWh)||Date,Time,Usage|01/20/2026,12:00 AM,100|01/20/2026,12:15 AM,200",
        "Interval End,MW|2026-01-20 00:15,0.4|2026-01-20 00:30,0.8",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST|"
        "E,2026-01-20,00:00,00:14,100,kWh,$9|E,2026-01-20,00:15,00:29,200,kWh,$9",
        "Date,Time,kWh,Peak demand kW,kVARh|2026-01-20,00:00 - 00:15,100,450,3|2026-01-20,00:15 - 00:30,200,900,3",
        "Datum;Uhrzeit;Leistung|;;kW|20.01.2026;00:15;800,0|20.01.2026;00:00;400,0",
        "time (UTC),Import kWh,Export kWh|2026-01-20 06:00,100,0|2026-01-20 06:15,200,0",
        "date,time,Direction,kWh|2026-01-20,0:00,Delivered,100|2026-01-20,0:00,Received,1|2026-01-20,0:15,Delivered,200",
    ],
)
def test_each_layout_gives_the_same_readings(read, text):
    assert rows(read(*text.split("|"))) == [("01-20T06:00", 15, 400), ("01-20T06:15", 15, 800)]


@pytest.mark.parametrize("midnight", ["2026-01-20,24:00", "2026-01-20,00:00", "2026-01-21,00:00", "2026-01-20,2400"])
def test_a_day_that_runs_up_to_midnight_is_stamped_at_the_ends(read, midnight):
    readings = read("Date,Time,kW", *(f"2026-01-20,{hour}:00,{hour}" for hour in range(1, 24)), f"{midnight},24")
    assert rows(readings)[::23] == [("01-20T06:00", 60, 1), ("01-21T05:00", 60, 24)]
    assert "end of its interval" in readings.notes[0]


def test_a_row_may_hold_a_whole_day(read):
    clocks = [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(1, 49)]
    days = (f"7,2026-01-{day},{','.join(str(day * 100 + half) for half in range(48))}" for day in (20, 21))
    readings = read("Half-hourly kWh", f"Meter,Date,{','.join(clocks)}", *days)
    assert rows(readings)[::95] == [("01-20T06:00", 30, 4000), ("01-22T05:30", 30, 4294)]


@pytest.mark.parametrize("day", ["2026-03-08", "2026-11-01"])
@pytest.mark.parametrize("stamp", ["start", "end by its own clock", "end by the next clock"])
def test_local_times_cross_a_clock_change(read, day, stamp):
    starts_s = datetime.fromisoformat(day).replace(tzinfo=CHICAGO).timestamp() + 900 * np.arange(20)
    stamps = {
        "start": lambda at_s: datetime.fromtimestamp(at_s, CHICAGO),
        "end by its own clock": lambda at_s: datetime.fromtimestamp(at_s, CHICAGO) + QUARTER,
        "end by the next clock": lambda at_s: datetime.fromtimestamp(at_s + 900, CHICAGO),
    }
    lines = (f"{stamps[stamp](at_s):%Y-%m-%d %H:%M},{kw}" for kw, at_s in enumerate(starts_s))
    readings = read(f"interval {stamp.split()[0]},kW", *lines)
    assert readings.starts_s.tolist() == starts_s.tolist()
    assert readings.power_mw * 1000 == pytest.approx(range(20))


LAYOUTS = {
    "Usage time period,kWh": "{start:%F %T}\xa0to\xa0{end:%F %T},{kwh}",
    "Date,Period Start,Period End,Delivered kWh,Received kWh": "{start:%F},{start:%F %I:%M%p},{end:%F %I:%M%p},{kwh},0",
    "Start Time,Usage,Usage Unit,Peak Demand,Demand Unit": "{start:%F %R},{kwh},KWH,9999,KW",
    "Date,Time,kWh,kW,Contract kW": "{start:%F,%R},{kwh},9999,5000",
    "Date,Time,TZ,kWh": "{utc:%F,%R},UTC,{kwh}",
    "Date,Time,Time Zone,kWh": "{start:%F,%R,%Z},{kwh}",
    "timestamp,timezone,kWh": "{standard:%F %R},CST,{kwh}",
    "Date,Local Time,UTC Time,kWh": "{start:%F,%R},{utc:%R},{kwh}",
    "Read Date,Usage Date,Time,kWh": "{tomorrow:%F},{start:%F,%R},{kwh}",
    "Date,End Time,kWh": "{start:%F},{own_end:%R},{kwh}",
    "Interval Ending,kWh": "{start:%F} {own_end:%R},{kwh}",
    "Interval End,kWh": "{last_second:%F %T},{kwh}",
    "Date,Time,kWh": "{last_second:%F,%R},{kwh}",
    "Date,Interval,kWh": "{start:%F,%-I:%M %p} - {own_end:%-I:%M %p},{kwh}",
    "DATE,TIME,KWH": "{start:%Y%m%d},{military},{kwh}",
    "Year,Month,Day,Hour,Minute,kWh": "{start:%Y,%-m,%-d,%-H,%-M},{kwh}",
    "Date,Hour Ending,Interval,kWh": "{start:%F},{hour_ending},{half},{kwh}",
    "Settlement Date,Settlement Period,kWh": "{start:%F},{period},{kwh}",
    "Beginn;Ende;Verbrauch (kWh)": "{start:%d.%m.%Y %R};{end:%d.%m.%Y %R};{kwh}",
}


@pytest.mark.parametrize("heading", LAYOUTS)
@pytest.mark.parametrize("day", ["2026-03-07", "2026-07-01", "2026-10-31"])
@pytest.mark.parametrize("order", [1, -1])
def test_each_way_of_stamping_holds_across_clock_changes_in_either_order(read, heading, day, order):
    first = datetime.fromisoformat(day).replace(tzinfo=CHICAGO)
    starts_s = np.arange(first.timestamp(), (first + timedelta(3)).timestamp(), 1800)
    energies_kwh = 500 + np.arange(len(starts_s)) % 17

    def line(at_s, kwh):
        start, utc = datetime.fromtimestamp(at_s, CHICAGO), datetime.fromtimestamp(at_s, UTC)
        return LAYOUTS[heading].format(
            start=start,
            end=datetime.fromtimestamp(at_s + 1800, CHICAGO),
            own_end=start + 2 * QUARTER,
            last_second=start + timedelta(seconds=1799),
            tomorrow=start + timedelta(1),
            utc=utc,
            standard=utc - timedelta(hours=6),
            military=start.hour * 100 + start.minute,
            hour_ending=start.hour + 1,
            half=start.minute // 30 + 1,
            period=round(at_s - start.replace(hour=0, minute=0).timestamp()) // 1800 + 1,
            kwh=kwh,
        )

    readings = read(heading, *list(map(line, starts_s, energies_kwh))[::order])
    assert readings.starts_s.tolist() == starts_s.tolist()
    assert readings.power_mw * 500 == pytest.approx(energies_kwh)


@pytest.mark.parametrize("heading", ["{start:%-I:%M %p} kWh", "kWh_{number}", "HR{end:%H%M}_KWH", "{end:%H:%M} kWh"])
def test_a_days_columns_may_be_named_in_any_way_and_hold_zeros_for_a_skipped_hour(read, heading):
    starts = [datetime.fromisoformat("2026-03-08") + half * 2 * QUARTER for half in range(48)]
    names = [heading.format(start=at, end=at + 2 * QUARTER, number=n) for n, at in enumerate(starts, 1)]
    values = [str((n + 1) * (at.hour != 2)) for n, at in enumerate(starts)]
    readings = read(f"Day,Date,{','.join(names)},Total kWh", f"Sun,2026-03-08,{','.join(values)},9999")
    assert rows(readings)[3:5] + rows(readings)[45:] == [
        ("03-08T07:30", 30, 8),
        ("03-08T08:00", 30, 14),
        ("03-09T04:30", 30, 96),
    ]


def test_solar_power_in_standard_time_is_not_taken_for_local_time(read):
    with pytest.raises(InputError, match="does not exist in America/Chicago"):
        read("time,PV kW", *(f"2026-03-08 {hour}:00,{9 * (6 < hour < 18)}" for hour in range(24)), solar=True)


def test_a_title_may_say_that_times_are_ends(read):
    readings = read("All times are interval ending", "time,kW", "2026-01-20 10:15,1", "2026-01-20 10:30,2")
    assert rows(readings)[0] == ("01-20T16:00", 15, 1)


def test_nem12_gives_the_imported_energy_in_market_time(read):
    def channel(suffix, unit, value):
        return f"200,NMI1,E1B1Q1,1,{suffix},N1,7,{unit},30,", f"300,20260120,{f'{value},' * 48}A,,,20260121000000,"

    channels = (*channel("B1", "kWh", 1), *channel("E1", "kWh", 200), *channel("Q1", "kVArh", 3))
    readings = read("100,NEM12,202601210000,A,B", *channels, "900")
    assert rows(readings)[::47] == [("01-19T14:00", 30, 400), ("01-20T13:30", 30, 400)]


def test_a_workbooks_sheets_are_joined_or_chosen_and_its_daily_totals_are_passed_over(tmp_path):
    book, days = openpyxl.Workbook(), [datetime.fromisoformat(f"2026-01-{day}") for day in (20, 21)]
    for row in (["Date", "Total kWh"], *([day, 9999] for day in days)):
        book.active.append(row)
    for day in days:
        sheet = book.create_sheet(f"Day {day.day}")
        for row in (["Date", "Time", "kWh"], *([day, hour / 24, 100 * day.day + hour] for hour in range(24))):
            sheet.append(row)
    book.save(tmp_path / "meter.xlsx")
    readings = read_meter_file(tmp_path / "meter.xlsx", MeterLayout(zone=CHICAGO))
    assert rows(readings)[::47] == [("01-20T06:00", 60, 2000), ("01-22T05:00", 60, 2123)]
    assert readings.notes == ("No interval readings were found in 'Sheet'.",)
    one = read_meter_file(tmp_path / "meter.xlsx", MeterLayout(zone=CHICAGO, where=("sheet=Day 21",)))
    assert rows(one) == rows(readings)[24:]


def test_a_column_may_be_given_by_its_number(read):
    assert rows(read("time,kW,kW", "2026-01-20 00:00,1,2", "2026-01-20 01:00,1,2", column="3"))[0][2] == 2


def test_a_workbook_is_read_with_its_own_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Interval data"])
    book.active.append(["Date/Time", "Demand (kW)"])
    for number in range(2):
        book.active.append([datetime.fromisoformat("2026-01-20") + number * QUARTER, 1.234 + number])
    book.save(tmp_path / "meter.xlsx")
    readings = read_meter_file(tmp_path / "meter.xlsx", MeterLayout(zone=CHICAGO))
    assert rows(readings) == [("01-20T06:00", 15, 1.234), ("01-20T06:15", 15, 2.234)]


def test_a_real_export_with_both_clock_changes(data_dir):
    readings = read_meter_file(data_dir / "loads" / "smart_meter_texas_2022_mar_nov.csv", MeterLayout(zone=CHICAGO))
    (march, november), notes = slots(readings)
    assert (len(march.power_mw), len(november.power_mw)) == (31 * 96 - 4, 30 * 96 + 4)
    assert (readings.power_mw.sum() / 4, readings.power_mw.max()) == pytest.approx((4144.498, 3.245))
    assert notes == [
        "There are no readings from 2022-04-01 00:00 to 2022-11-01 00:00."
        " These whole billing months are left out of every figure and of any ratchet,"
        " and a year's figures are scaled up from the rest."
    ]


def quarters(skipped, count=400):
    start = datetime.fromisoformat("2026-01-20")
    return ("time,kW", *(f"{start + n * QUARTER},{1000 + n % 7}" for n in range(count) if n not in skipped))


def test_a_short_gap_is_filled_and_named(read):
    (load,), notes = slots(read(*quarters({8, 9})))
    assert load.power_mw[7:11] == pytest.approx([1, 1.0015, 1.0015, 1.003])
    assert notes == ["The gap from 2026-01-20 02:00 to 2026-01-20 02:30 was filled with the mean of its neighbours."]


def test_blank_rows_at_the_ends_are_named(read):
    readings = read("time,kW", "2026-01-19 23:45,n/a", *quarters((), 2)[1:], "2026-01-20 00:30,")
    assert readings.notes == (
        "Each time was taken as its interval's start. If not, add 'end' to 'time'.",
        "Rows without a reading at the file's start or end were left out: 2.",
    )


def test_a_long_gap_is_refused(read):
    with pytest.raises(InputError, match="gap from 2026-01-20 02:00 to 2026-01-20 10:00"):
        slots(read(*quarters(range(8, 40))))


def test_energy_is_kept_when_the_interval_changes(read):
    hours = (f"2026-01-20 {hour}:00,400" for hour in range(12))
    fives = (f"2026-01-20 12:{minute:02},{100 / 3}" for minute in range(0, 60, 5))
    (load,), notes = slots(read("time,kWh", *hours, *fives))
    assert (load.power_mw, notes) == (pytest.approx([0.4] * 52), [])


def test_options_settle_what_a_file_leaves_open(read):
    text = ["meter,date,A,B kW", "x,01/02/2026 00:00,1,5", "y,01/02/2026 00:00,2,5", "y,01/02/2026 01:00,3,5"]
    layout = {"column": "A", "unit": named_unit("MWh", load_unit), "where": ("meter=y",), "date_order": "day-first"}
    assert rows(read(*text, **layout)) == [("02-01T06:00", 60, 2000), ("02-01T07:00", 60, 3000)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,usage|2026-01-20 00:00,1|2026-01-20 00:15,1", "states no unit; say with --unit"),
        ("time,A kW,B kW|2026-01-20 00:00,1,1", "cannot tell which of 'A kW', 'B kW'"),
        ("time,kW|2026-01-20 00:00,1|2026-01-20 00:00,2", "line 3.*a second, different reading"),
        ("time,kW|2026-03-08 01:45,1|2026-03-08 02:00,2", "line 3.*does not exist in America/Chicago"),
        ("date,kWh|2026-01-20,1|2026-01-21,2", "24 hours apart"),
        ("time,kW|2026-01-20 00:00,1|2026-01-20 00:15,lots", "line 3.*is not a number"),
        ("date,hour,kW|2026-01-20,1,5|2026-01-20,2,5", "from 0 or from 1"),
        ("time,kWh|" + "|".join(f"2026-01-{20 + n // 24} {n % 24}:00,{9000 + n}" for n in range(60)), "only ever rise"),
        ("time,kW", "holds no readings"),
        ("date,time,kW|2026-01-20,00:00,5|2026-01-20,25:00,6", "line 3.*'25:00' is not a time of day"),
        ("time,kW|soon,1|2026-01-20 01:00,1|2026-01-20 02:00,1", "line 2.*'soon' is not a date"),
        ("timezone,kW|UTC,1|UTC,2", "no dates under 'timezone'"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(*text.split("|"))
