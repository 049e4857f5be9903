"""Bills against NREL SAM's, and against sums worked out on paper for the calendar that SAM lacks."""

import numpy as np
import pytest

from controller.billing.charges import demand_charges
from drivers.inputs.errors import InputError
from tests.billing.tariffs import at, bills, tariff

SAM_BILLS = {
    "coned_sc9_tod": 5_472_238.02,
    "constructed_tou": 2_731_636.16,
    "dominion_gs3": 1_836_947.06,
    "fpl_gsld1": 1_951_594.63,
    "nipsco_724": 2_240_632.34,
    "pge_e20": 4_948_906.61,
    "southcentral_lp1": 1_404_008.51,
    "wallingford_primary": 2_237_143.05,
}
ENERGY = "tariff = [{ price = 100 }]\n"
ON_PEAK = ENERGY + 'demand = [{ price_per_kw = 10, days = "mon-fri", start = "14:00", end = "18:00" }]\n'
JULY = ("2026-07-01T00:00-04:00", "2026-08-01T00:00-04:00")


@pytest.mark.parametrize(("name", "total"), SAM_BILLS.items())
def test_a_year_costs_what_sam_says(data_dir, name, total):
    mw = np.loadtxt(data_dir / "loads" / "hawk_2018.csv", delimiter=",", skiprows=1, usecols=1) / 1000
    rates = tariff(f'urdb = "{data_dir}/tariffs/{name}.json"', "UTC")
    assert sum(bill.total for bill in bills(rates, "2018-01-01T00:00Z", "2019-01-01T00:00Z", mw)) == pytest.approx(
        total, 1e-8
    )


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2026-03-01T00:00-05:00", "2026-04-01T00:00-04:00", 743),
        ("2026-11-01T00:00-04:00", "2026-12-01T00:00-05:00", 721),
        ("2028-02-01T00:00-05:00", "2028-03-01T00:00-05:00", 696),
    ],
)
def test_a_month_has_its_real_hours(start, end, hours):
    (bill,) = bills(tariff(ENERGY + "fixed_charge = 70"), start, end)
    assert (bill.share, bill.energy, bill.fixed) == pytest.approx((1, 100 * hours, 70))


@pytest.mark.parametrize(
    ("holidays", "spike", "peak_mw"),
    [
        ("", "2026-07-03T14:00-04:00", 3),
        ("", "2026-07-03T13:45-04:00", 1),
        ("", "2026-07-03T18:00-04:00", 1),
        ("", "2026-07-04T15:00-04:00", 1),
        ('"2026-07-03"', "2026-07-03T15:00-04:00", 1),
        ('"2025-07-03"', "2026-07-03T15:00-04:00", 3),
        ('"Jul 3"', "2026-07-03T15:00-04:00", 1),
        ('"first friday of july"', "2026-07-03T15:00-04:00", 1),
        ('"last friday of july"', "2026-07-31T15:00-04:00", 1),
        ('"last friday of july"', "2026-07-24T15:00-04:00", 3),
    ],
)
def test_a_peak_counts_only_within_its_hours(holidays, spike, peak_mw):
    (bill,) = bills(tariff(f"{ON_PEAK}holidays = [{holidays}]"), *JULY, spikes={spike: 3})
    assert bill.demand == pytest.approx(10_000 * peak_mw)


def test_a_longer_window_averages_a_spike_on_the_local_clock():
    rates = tariff(ENERGY + 'demand = [{ price_per_kw = 1, window = "1 h" }]', "Asia/Kolkata")
    spikes = {"2026-07-03T14:15+05:30": 3, "2026-07-03T14:30+05:30": 3}  # in two hours of UTC
    (bill,) = bills(rates, "2026-07-01T00:00+05:30", "2026-08-01T00:00+05:30", spikes=spikes)
    assert bill.peaks_mw == pytest.approx({"flat": 2})


def test_a_billing_month_across_two_seasons_is_prorated_by_its_days():
    seasons = '[{ price_per_kw = 20, months = "jun-sep" }, { price_per_kw = 10, months = "oct-may" }]'
    rates = tariff(f"{ENERGY}billing_day = 21\ndemand = {seasons}")
    spikes = {"2026-10-20T23:45-04:00": 2, "2026-10-21T00:00-04:00": 3}
    first, second = bills(rates, "2026-09-21T00:00-04:00", "2026-11-21T00:00-05:00", spikes=spikes)
    assert (first.month.name, first.demand) == ("2026-09", pytest.approx(2000 * (20 * 10 + 10 * 20) / 30))
    assert second.demand == pytest.approx(30_000)


def test_a_ratchet_carries_a_summer_peak_for_as_long_as_it_looks_back():
    charge = '{ price_per_kw = 1, ratchet = "50 %", ratchet_lookback = 2, ratchet_months = "jun-aug" }'
    rates = tariff(f'{ENERGY}demand = [{charge}]\npeaks = [{{ month = "2026-06", power = "3 MW" }}]')
    spikes = {"2026-08-03T12:00-04:00": 4, "2026-09-03T12:00-04:00": 9}
    year = bills(rates, JULY[0], "2026-12-01T00:00-05:00", spikes=spikes)
    assert [bill.demand for bill in year] == pytest.approx([1500, 4000, 9000, 2000, 1000])


def test_tiers_a_minimum_and_exports():
    rates = tariff(
        ENERGY + 'tiers = [{ above = "500 MWh", adder = -20 }]\nminimum_charge = 20000\n'
        'demand = [{ price_per_kw = 10, tiers = [{ above = "400 kW", price_per_kw = 5 }] }]'
    )
    (bill,) = bills(rates, *JULY)
    assert (bill.energy, bill.demand, bill.top_up) == pytest.approx((50_000 + 244 * 80, 4000 + 3000, 0))
    (bill,) = bills(rates, *JULY, mw=-0.1)
    assert (bill.energy, bill.demand, bill.total) == pytest.approx((-74.4 * 50, 0, 20_000))


def test_a_part_of_a_month_pays_its_share():
    (bill,) = bills(tariff(ON_PEAK + "fixed_charge = 310"), JULY[0], "2026-07-11T00:00-04:00")
    assert (bill.fixed, bill.demand) == pytest.approx((100, 10_000 * 10 / 31))


def test_the_planner_is_told_what_is_paid_for_and_when_import_counts():
    rates = tariff(ON_PEAK + 'peaks = [{ month = "2026-07", power = "2 MW" }]')
    july, august = demand_charges(rates, {"2026-07": {"flat": 1.5}}, at("2026-07-31T12:00-04:00"))
    assert (july.price_per_mw, july.paid_mw, august.paid_mw, len(july.spans_s)) == (10_000, 2, 0, 23)
    assert august.spans_s[0] == (at("2026-08-03T14:00-04:00"), at("2026-08-03T18:00-04:00"))


@pytest.mark.parametrize(
    ("ratchet", "last_winter_mw", "price_per_kw"),
    [
        ('ratchet = "80 %"', None, 0),  # later months are expected to be as high
        ('ratchet = "80 %"', 1, 3 * 8),
        ('ratchet = "100 %", ratchet_lookback = 4', None, 4 * 10),
        ('ratchet = "80 %", ratchet_months = "aug"', 1, 0),
    ],
)
def test_the_planner_is_told_what_a_peak_adds_to_later_months(ratchet, last_winter_mw, price_per_kw):
    rates = tariff(f"fixed = 1\ndemand = [{{ price_per_kw = 10, {ratchet} }}]")
    peaks = {month: {"flat": last_winter_mw} for month in ("2025-12", "2026-01", "2026-02") if last_winter_mw}
    (july,) = demand_charges(rates, peaks | {"2026-07": {"flat": 2}}, at("2026-07-10T12:00-04:00"))
    assert (july.price_per_mw, july.ratchet_price_per_mw) == pytest.approx((10_000, 1000 * price_per_kw))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("demand = [{ price_per_kw = 1 }, { price_per_kw = 2 }]", "differ in their price for January"),
        ('demand = [{ price_per_kw = 1, window = "25 min" }]', "window must divide an hour"),
        ("demand = [{ price_per_kw = 1, ratchet_lookback = 3 }]", "need a ratchet"),
        ('holidays = ["easter"]', "holidays.1.: expected a day such as"),
        ('holidays = ["feb 30"]', "expected a day such as"),
        ('peaks = [{ month = "2026-07", power = "1 MW" }]', "no demand charge"),
        ('demand = [{ price_per_kw = 1 }]\npeaks = [{ month = "2026-07", charge = "x", power = "1 MW" }]', "of flat"),
        ('urdb = "x.json"\nfixed_charge = 3', "leave out fixed_charge"),
    ],
)
def test_a_tariff_that_cannot_be_billed_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        tariff(ENERGY + text)
