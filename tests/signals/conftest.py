import pytest

from controller.clock import iso
from controller.signals.price_file import parse_prices
from controller.signals.settings import PriceLayout


@pytest.fixture
def read():
    """A table's text as (start, minutes, price) rows."""

    def rows(text, **layout):
        series = parse_prices(text, "prices.csv", PriceLayout.model_validate(layout)).series
        return [
            (iso(start), (end - start) / 60, price)
            for start, end, price in zip(series.starts_s, series.ends_s, series.values, strict=True)
        ]

    return rows
