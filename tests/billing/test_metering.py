import pytest

from controller.billing.metering import DemandAccount, ImportReading
from controller.billing.register import DemandRegister
from tests.billing.tariffs import at, tariff

RATES = tariff("tariff = [{ price = 1 }]\ndemand = [{ price_per_kw = 10 }]")
START_S = at("2026-07-10T12:00-04:00")


@pytest.mark.parametrize(
    ("gap_s", "counted_mwh", "peak_mw"),
    [
        (900, 0.75, 3),
        (900, None, 1.5),
        (900, -100, 1.5),  # the counter was reset
        (900, 750, 1.5),  # or counts in another unit
        (2000, 1, None),
    ],
)
def test_the_time_of_a_restart_is_bridged_by_the_meters_own_count(gap_s, counted_mwh, peak_mw):
    account = DemandAccount().read(RATES, ImportReading(START_S, 1, 100), 1)
    account = account.read(RATES, ImportReading(START_S + gap_s, 2, counted_mwh and 100 + counted_mwh), 1)
    assert account.metered.peaks_mw.get("2026-07", {}).get("flat") == pytest.approx(peak_mw)


def test_each_rise_of_a_peak_is_booked_once_and_a_new_month_starts_from_nothing():
    peaks = {"metered": {"2026-07": {"flat": 2}, "2026-08": {"flat": 1}}, "unmanaged": {"2026-07": {"flat": 2.5}}}
    account = DemandAccount(**{name: DemandRegister(each) for name, each in peaks.items()})
    booked = []
    for instant_s in (START_S, START_S + 900, at("2026-08-01T00:00-04:00"), START_S):  # the clock steps back
        account, *amounts = account.book(RATES, instant_s)
        booked.append(amounts)
    assert booked == [[20_000, 5000], [0, 0], [10_000, -10_000], [0, 0]]


def test_a_wrongly_measured_peak_is_replaced_once_and_later_peaks_count():
    given = 'fixed = 1\ndemand = [{ price_per_kw = 10 }]\npeaks = [{ month = "2026-07", power = "2 MW"%s }]'
    floor, corrected = tariff(given % ""), tariff(given % ", replaces_measured = true")
    wrong = DemandAccount(DemandRegister({"2026-07": {"flat": 9}}), DemandRegister({"2026-07": {"flat": 9.5}}))
    account, cost, saving = wrong.book(floor, START_S)
    assert (cost, saving) == (90_000, 5000)
    account, cost, saving = account.book(corrected, START_S)
    assert (account.metered.peaks_mw, cost, saving) == ({"2026-07": {"flat": 2}}, -70_000, 0)
    for at_s in (START_S, START_S + 900):
        account = account.read(corrected, ImportReading(at_s, 3), 900)
    assert account.book(corrected, START_S)[1] == pytest.approx(10_000)
