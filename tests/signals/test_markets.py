"""Markets' own downloads, through `emsd prices`."""

import csv
import io
import json
from statistics import fmean

import pytest

from controller.commands.prices import prices
from controller.signals.price_file import read_prices
from controller.signals.settings import PriceLayout
from drivers.inputs.errors import InputError
from tests.support import invoke


@pytest.fixture
def downloads(data_dir):
    expected = json.loads((data_dir / "prices" / "expected.json").read_text())
    assert set(expected) == {path.name for path in (data_dir / "prices").glob("*.csv")}
    return {data_dir / "prices" / name: values for name, values in expected.items()}


@pytest.mark.parametrize("with_timezone", [True, False])
def test_every_download_gives_its_expected_values(downloads, with_timezone):
    for path, expected in downloads.items():
        options = ["--zone", expected["zone"]] if expected["zone"] else []
        result = invoke(prices, path, *options, *(["--timezone", expected["timezone"]] if with_timezone else []))
        rows = list(csv.DictReader(io.StringIO(result.stdout)))
        assert {
            "intervals": len(rows),
            "first_start": rows[0]["timestamp"],
            "last_start": rows[-1]["timestamp"],
            "first_price": float(rows[0]["price"]),
            "mean_price": round(fmean(float(row["price"]) for row in rows), 3),
        }.items() <= expected.items(), path.name
        assert result.stderr == "", "a clock change leaves no gap"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_download_survives_a_european_spreadsheet(downloads, tmp_path, encoding):
    for path, expected in downloads.items():
        text = path.read_text(encoding="utf-8-sig")
        header, *rows = csv.reader(text.splitlines(), delimiter=";" if "smard" in path.name else ",")
        saved = [["Prices, exported 1.2.2025", ""], [], [name.upper() for name in header]]
        for row in rows:
            numbers = [cell.replace(".", ",") if cell.strip(" -").replace(".", "").isdigit() else cell for cell in row]
            saved += [numbers, [""] * len(header)]
        with (tmp_path / "saved.csv").open("w", encoding=encoding, errors="replace", newline="") as file:
            csv.writer(file, delimiter=";").writerows(saved)
        options = ["--zone", expected["zone"].lower()] if expected["zone"] else []
        assert invoke(prices, tmp_path / "saved.csv", *options).stdout == invoke(prices, path, *options).stdout, (
            path.name
        )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("nyiso_20171105damlbmp_zone.csv", [], r"has 15 zones\nchoose one with --zone: 'CAPITL', .*'N.Y.C.'"),
        ("smard_2024_fall_dst.csv", [], r"17 zones\nchoose one with --zone: 'Deutschland/Luxemburg', .*'Ungarn'"),
        ("ercot_dam_2025_fall_dst.csv", ["--zone", "HB_HUSTON"], "did you mean 'HB_HOUSTON'"),
        ("entsoe_fr_2022_fall_dst.csv", ["--zone", "DE-LU"], r"has no zone 'DE-LU'\n.*'FR'"),
        ("entsoe_fr_2022_fall_dst.csv", ["--timezone", "Europe/Berln"], "--timezone: .*did you mean 'Europe/Berlin'"),
        ("smard_2024_fall_dst.csv", ["--zone", "DE/AT/LU"], "holds no prices"),
    ],
)
def test_a_wrong_or_missing_choice_names_the_options(data_dir, name, options, message):
    with pytest.raises(InputError, match=message):
        invoke(prices, data_dir / "prices" / name, *options)


def test_an_ercot_load_zone_has_its_settlement_price_and_not_the_energy_weighted_one(data_dir):
    path = data_dir / "prices" / "ercot_rtm_spp_np6-905_20260929.csv"
    series = read_prices(path, PriceLayout(zone="LZ_HOUSTON")).series
    assert (series.values.tolist(), (series.ends_s - series.starts_s).tolist()) == ([28.23], [900])


def test_the_command_prints_in_order_and_warns_of_a_gap(tmp_path):
    path = tmp_path / "own.csv"
    path.write_text("when;cost\n02/01/2024 03:00;-0,0\n02/01/2024 00:00;1,5\n02/01/2024 01:00;2\n")
    options = "--start-column when --price-column cost --timezone utc --date-order day-first"
    result = invoke(prices, path, *options.split())
    assert result.stdout.split() == [
        "timestamp,price",
        "2024-01-02T00:00:00Z,1.5",
        "2024-01-02T01:00:00Z,2",
        "2024-01-02T03:00:00Z,0",
    ]
    assert result.stderr == "warning: no price from 2024-01-02T02:00:00Z to 2024-01-02T03:00:00Z\n"


def test_entsoes_newer_export_with_quarter_hours_and_a_second_auction(read):
    rows = [
        ("26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)", "Sequence 1", 1),
        ("26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)", "Sequence 2", 9),
        ("26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)", "Sequence 1", 2),
    ]
    text = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST)\n"
    text += "".join(f"{times},BZN|DE-LU,{sequence},{price},\n" for times, sequence, price in rows)
    assert read(text, zone="DE-LU") == [("2025-10-26T00:45:00Z", 15, 1), ("2025-10-26T01:00:00Z", 15, 2)]


def test_smard_in_english(read):
    text = "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
    assert read(text + "Jan 1, 2019 12:00 AM;Jan 1, 2019 12:15 AM;1,028.32") == [("2018-12-31T23:00:00Z", 15, 1028.32)]


def test_nyisos_latest_real_time_price_ends_at_its_stamp_even_on_the_hour(read):
    text = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n01/05/2024 12:00:00,WEST,61752,20\n"
    assert read(text) == [("2024-01-05T16:55:00Z", 5, 20)]


def test_a_markets_date_order_is_doubted_when_only_the_other_gives_consecutive_days(read):
    text = "Delivery Date,Hour Ending,Settlement Point Price\n01/11/2024,24:00,1\n02/11/2024,01:00,2\n"
    with pytest.raises(InputError, match="day or the month first"):
        read(text)
    assert read(text, date_order="day-first") == [("2024-11-02T04:00:00Z", 60, 1), ("2024-11-02T05:00:00Z", 60, 2)]
