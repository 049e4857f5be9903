import pytest

from drivers.inputs.errors import InputError
from tests.signals.site import config
from tests.support import code_blocks


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("adder = 3", "buy needs one of fixed, tariff"),
        ("fixed = 3\nmqtt = true", "got fixed and mqtt\n.*needs 'fallback'"),
        ("tariff = [{ price = 1 }]", "needs 'timezone'"),
        ('timezone = "UTC"\ntariff = [{ price = 1, days = "mon-sat" }]', "no price for 00:00 on Sundays in January"),
        (
            'tariff = [{ price = 1, days = "weekdays", end = "25:00" }]',
            r"days: expected names.*\n.*end: expected a time",
        ),
        ('url = "prices.csv"\nfallback = 1', "starts with http"),
        ('mqtt = true\nfallback = 1\ncolumns.prize = "x"', "did you mean 'price'"),
    ],
)
def test_config_mistakes(lines, message):
    with pytest.raises(InputError, match=message):
        config(f"[prices.buy]\n{lines}")


@pytest.mark.parametrize("page", ["prices.md", "signals.md"])
def test_the_manuals_configs_load(page):
    examples = code_blocks(page, "toml")
    assert examples
    assert all(config(example) != config("") for example in examples)
