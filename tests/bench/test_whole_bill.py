import numpy as np
import pytest

from simulators.bench import whole_bill
from simulators.bench.made_up_loads import KINDS, made_up_load


@pytest.mark.parametrize("kind", KINDS)
def test_a_made_up_load_is_a_year_of_positive_power_that_its_seed_repeats(kind):
    load = made_up_load(kind, 1)
    assert load.shape == (365 * 96,)
    assert 0 < load.min() < load.max() < 3
    assert np.array_equal(load, made_up_load(kind, 1))


def test_a_daily_cycle_is_shaved_from_the_first_month_on():
    share, mean = whole_bill.measure(kinds=["web"], days=range(31, 59))
    assert 60 < share.value == mean.value <= 100
    assert "synthetic" in mean.note
