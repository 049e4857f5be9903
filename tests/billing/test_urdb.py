import json

import pytest

from controller.signals.price_file import read_prices
from controller.signals.settings import BuySource, PriceLayout
from drivers.inputs.errors import InputError
from tests.billing.tariffs import bills, tariff

HOURS = [[0] * 24] * 12
PLAIN = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": HOURS, "energyweekendschedule": HOURS}
JULY = ("2026-07-01T00:00-04:00", "2026-08-01T00:00-04:00")


@pytest.fixture
def read(tmp_path):
    def record(text=None, beside="", **keys):
        (tmp_path / "rate.json").write_text(text or json.dumps({"items": [PLAIN | keys]}))
        return tariff(f'urdb = "{tmp_path}/rate.json"\n{beside}')

    return record


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({}, 74_400),
        ({"demandrateunit": "kVA", "demandwindow": 0}, 74_400),  # of charges that it does not have
        ({"fueladjustmentsmonthly": [0] * 6 + [0.01] * 6}, 81_840),
        ({"fixedchargefirstmeter": 10, "fixedchargeunits": "$/day"}, 74_710),
        ({"fixedchargefirstmeter": 1200, "fixedchargeunits": "$/year"}, 74_500),
        ({"mincharge": 3000, "minchargeunits": "$/day"}, 93_000),
        ({"annualmincharge": 1_200_000}, 100_000),
        ({"energyratestructure": [[{"rate": 0.1, "max": 12_000, "unit": "kWh daily"}, {"rate": 0.2}]]}, 111_600),
        ({"energyratestructure": [[{"rate": 0.1, "max": 244, "unit": "kWh/kW"}, {"rate": 0.2}]]}, 124_400),
    ],
)
def test_each_kind_of_charge_is_billed(read, keys, total):
    assert bills(read(**keys), *JULY)[0].total == pytest.approx(total)


def test_tiers_per_kw_go_by_the_peak_at_any_hour_as_in_sam(read):
    noon = [[0] * 12 + [1] + [0] * 11] * 12
    rates = read(
        energyratestructure=[[{"rate": 0.1, "max": 200, "unit": "kWh/kW"}, {"rate": 0}]],
        demandratestructure=[[{"rate": 0}], [{"rate": 1}]],
        demandweekdayschedule=noon,
        demandweekendschedule=noon,
    )
    assert bills(rates, *JULY, spikes={"2026-07-10T03:00-04:00": 2})[0].energy == pytest.approx(200 * 2000 * 0.1)


@pytest.mark.parametrize("energy", [[], [[{"rate": 0.1, "max": 1000}, {"rate": 0.2}]]])
def test_another_source_of_prices_replaces_the_records_energy_prices_alone(read, energy):
    keys = {"energyratestructure": energy, "flatdemandstructure": [[{"rate": 12}]], "fixedchargefirstmeter": 50}
    rates = read(beside="tariff = [{ price = 30 }]", **keys)
    assert bills(rates, *JULY)[0].total == pytest.approx(744 * 30 + 12_000 + 50)
    assert any("its energy prices" in part for part in rates.left_out) == bool(energy)


def test_a_record_for_delivery_alone_needs_a_source_of_prices_and_may_have_a_market(read, tmp_path):
    with pytest.raises(InputError, match="give your supplier's prices beside it"):
        read(energyratestructure=[], flatdemandstructure=[[{"rate": 12}]])
    buy = BuySource(urdb=tmp_path / "rate.json", timezone="UTC", mqtt=True, fallback=40)
    assert (buy.sources, buy.scheduled, buy.rates.demand[0].name) == (["mqtt"], False, "flat")


def test_a_record_given_as_a_price_file_is_named_for_what_it_is(read, tmp_path):
    read()
    with pytest.raises(InputError, match=r"is a tariff from OpenEI.*'urdb'"):
        read_prices(tmp_path / "rate.json", PriceLayout())


def test_what_cannot_be_billed_is_named(read):
    left_out = read(demandreactivepowercharge=0.2, coincidentratestructure=[[{"rate": 3}]], surprise=1).left_out
    assert [word in text for word, text in zip(("reactive", "coincident", "surprise"), left_out, strict=True)] == [
        1
    ] * 3
    assert read(label="abc", demandreactivepowercharge=0).left_out == ()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"energyratestructure": []}, "has no energyratestructure and no demand charge"),
        (
            {"flatdemandunit": "kVA", "flatdemandstructure": [[{"rate": 1}]]},
            "rate.json: flatdemandunit: can only bill 'kW', got 'kVA'",
        ),
        ({"energyratestructure": [[{"rate": 1, "unit": "kWh/hp"}]]}, r"energyratestructure\[0\]\[0\].unit"),
        ({"energyratestructure": [[{"rate": 1}, {"rate": 2}]]}, "needs a 'max'"),
        ({"energyweekendschedule": [[1] * 24] * 12}, "names period 1"),
        ({"demandratestructure": [[{"rate": 1}]]}, "needs demandweekdayschedule"),
        ({"text": '{"items": []}'}, "holds 0 tariffs"),
        ({"text": "{\n,"}, "line 2: not valid JSON"),
        ({"text": "[" * 50_000}, "nested too deeply"),
    ],
)
def test_a_bad_record_is_refused_with_its_key(read, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(**keys)
