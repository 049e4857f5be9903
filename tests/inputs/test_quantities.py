import pytest

from drivers.inputs.quantities import fraction, megawatt_hours, megawatts, seconds, watts


@pytest.mark.parametrize(
    ("dimension", "text", "expected"),
    [
        (megawatts, "500 kW", 0.5),
        (megawatts, "500KW", 0.5),
        (megawatts, "0,5 MW", 0.5),
        (megawatts, "0,500 MW", 0.5),
        (megawatts, "2\u00a0MW", 2),
        (watts, "1.5 MW", 1.5e6),
        (megawatt_hours, "8800 kwh", 8.8),
        (seconds, "15 min", 900),
        (seconds, "25 ms", 0.025),
        (fraction, "20%", 0.2),
    ],
)
def test_a_quantity_is_converted(dimension, text, expected):
    assert dimension(text) == pytest.approx(expected)


@pytest.mark.parametrize("text", [500, "500", "500 kWh", "5 mW", "nan MW", "1e999 MW", "kW", True])
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="expected a power"):
        megawatts(text)


def test_a_comma_that_could_mean_thousands_is_refused():
    with pytest.raises(ValueError, match=r"write 1500 or 1\.500"):
        megawatts("1,500 kW")
