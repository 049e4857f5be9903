"""`emsd-sim assess`, from files to report."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from controller.service.shipped_files import shipped
from drivers.inputs.errors import InputError
from simulators.commands.assess import assess
from tests.support import invoke

CONFIG = shipped("config/assess-site.toml")
DAYS = 5


def day_kw(spike_kw=500):
    """2 MW, and more from 09:00 to 10:00."""
    return [2000 + spike_kw * (36 <= quarter < 40) for quarter in range(96)]


def write_meter(path, kilowatts, heading="kW"):
    start = datetime.fromisoformat("2026-02-01")  # a Sunday
    rows = (f"{start + timedelta(minutes=15 * number)},{kw}" for number, kw in enumerate(kilowatts))
    path.write_text("\n".join((f"time,{heading}", *rows)))
    return path


def run(folder, kilowatts, *options, config=CONFIG):
    load = write_meter(folder / "meter.csv", kilowatts)
    output = invoke(assess, "--config", config, "--load", load, "--out", folder, *options).output
    with (folder / "ledger.csv").open() as file:
        rows = list(csv.DictReader(file))
    ledger = {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "timestamp"}
    return json.loads((folder / "summary.json").read_text()), ledger, output


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("assessed")
    return folder, *run(folder, day_kw() * DAYS, "--battery-cost", "400/kWh", "--sizes", "0.1x")


def test_the_bills_are_those_of_the_meter_and_of_the_ledger(assessed):
    _, summary, ledger, _ = assessed
    prices = np.array([125 if day and 48 <= quarter < 80 else 75 for day in range(DAYS) for quarter in range(96)])
    for bill, grid_mw in (("bill_without", ledger["load_mw"]), ("bill_with", ledger["grid_mw"])):
        parts = {"energy": grid_mw @ prices / 4, "demand": 14_000 * grid_mw.max() * DAYS / 28, "fixed": 400 * DAYS / 28}
        assert summary[bill] == pytest.approx(parts | {"total": sum(parts.values())}, abs=0.05)
    assert summary["load_mwh"] == pytest.approx(48.5 * DAYS)
    assert 0 < summary["saving"] <= summary["possible_saving"]
    assert summary["payback_years"] == pytest.approx(800_000 / (summary["saving"] * 365 / DAYS), abs=0.01)
    assert summary["sizes"][0]["saving"] < summary["saving"]


def test_the_ledger_keeps_the_balance_and_the_batterys_limits(assessed):
    ledger = assessed[2]
    charge_mw, discharge_mw = ledger["charge_mw"], ledger["discharge_mw"]
    assert ledger["grid_mw"] == pytest.approx(ledger["load_mw"] + charge_mw - discharge_mw, abs=1e-6)
    assert ledger["stored_mwh"] == pytest.approx(1.9 + np.cumsum(0.95 * charge_mw - discharge_mw / 0.95) / 4, abs=1e-4)
    assert 0.2 - 1e-6 <= ledger["stored_mwh"].min() <= ledger["stored_mwh"].max() <= 1.9 + 1e-6
    assert not (charge_mw * discharge_mw).any()


def test_no_later_load_changes_an_earlier_slot(assessed, tmp_path):
    _, other, _ = run(tmp_path, day_kw() * 3 + day_kw(1500) * (DAYS - 3))
    same = 3 * 96 + 36
    assert other["grid_mw"][:same].tolist() == assessed[2]["grid_mw"][:same].tolist()


def test_a_tariffs_prices_are_known_ahead_without_being_asked(assessed, tmp_path):
    assert run(tmp_path, day_kw() * DAYS, "--day-ahead")[0]["bill_with"] == assessed[1]["bill_with"]


def test_the_report_speaks_to_a_facilities_manager(assessed, page):
    page.goto((assessed[0] / "report.html").as_uri())
    assert page.locator("h2").all_inner_texts() == [
        *("The bill", "Month by month", "The peaks", "The worst week", "Other battery sizes", "What to check")
    ]
    text = page.inner_text("body")
    assert "Payback on $800,000" in text
    assert "summer-peak (weekdays 12:00–20:00)" in text
    assert not any(jargon in text for jargon in ("b2", "ρ", "synthetic."))
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_solar_lowers_both_bills_and_a_price_file_must_cover_the_load(tmp_path):
    config = tmp_path / "site.toml"
    site = CONFIG.read_text().partition("[[meter]]")[0]
    config.write_text(f'{site}[prices.buy]\nfile = "prices.csv"\nfallback = 1\nadder = 10\ntimezone = "UTC"')
    write_meter(tmp_path / "prices.csv", [90] * 96, "price per MWh")
    sun = write_meter(tmp_path / "sun.csv", [3000] * 48 + [0] * 48, "PV kW")
    summary, _, output = run(tmp_path, [2000] * 96, "--solar", sun, config=config)
    assert summary["bill_without"]["total"] == summary["bill_with"]["total"] == 24 * 100
    assert "has no battery" in output
    with pytest.raises(InputError, match="has no price for 96 of 192 slots, first 2026-02-02T00:00"):
        run(tmp_path, [2000] * 192, config=config)


@pytest.mark.parametrize(
    ("kilowatts", "options", "cause"),
    [
        (2000, ["--sizes", "2"], "expected sizes such as"),
        (2000, ["--battery-cost", "400"], 'write "400/kWh"'),
        (2000, ["--timezone", "Mars"], "expected a time zone"),
        (2000, ["--unit", "MWh"], "the file's unit is kW"),
        (2000, ["--from", "2027-01-01"], "no readings between"),
        (2_000_000, [], "far above grid.import_limit"),
        (-5, [], "a load is never negative"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, kilowatts, options, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path, [kilowatts] * 96, *options)


@pytest.mark.parametrize(("zone", "slot", "window"), [("UTC", 20, 30), ("Asia/Kolkata", 60, 60)])
def test_slots_that_straddle_demand_windows_blur_no_peak(tmp_path, zone, slot, window):
    equipment = CONFIG.read_text().partition("[[meter]]")[0]
    buy = f'timezone = "{zone}"\nfixed = 80\ndemand = [{{ price_per_kw = 10, window = "{window} min" }}]'
    (tmp_path / "site.toml").write_text(f'{equipment}[timing]\nslot = "{slot} min"\n[prices.buy]\n{buy}')
    load_kw = [2000] * 96
    load_kw[36 : 36 + window // 15] = [2500] * (window // 15)
    summary, _, _ = run(tmp_path, load_kw, config=tmp_path / "site.toml")
    assert summary["months"][0]["without"]["peaks_mw"] == pytest.approx({"flat": 2.5})


def test_hindsight_is_not_beaten_by_ending_a_month_with_an_empty_battery(tmp_path):
    """The first billing month ends in a peak, for which a battery that must end it full could do little."""
    config = tmp_path / "site.toml"
    config.write_text(CONFIG.read_text().replace("fixed_charge = 400", "billing_day = 3").replace("125", "75"))
    summary, _, _ = run(tmp_path, [2000] * 188 + [2800] * 4 + [1000] * 8 + [2000] * 88, config=config)
    assert 0 < summary["saving"] <= summary["possible_saving"]
