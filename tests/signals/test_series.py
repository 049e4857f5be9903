from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.signals.series import Basis, Estimate, Series

SPANS = st.tuples(st.integers(0, 40), st.integers(1, 15))


@given(st.lists(st.tuples(SPANS, st.integers(-99, 99)), max_size=8), SPANS)
def test_the_mean_equals_a_second_by_second_count(updates, span):
    series, by_second = Series(), {}
    for (start, length), value in updates:
        series = series.updated(Series.single(start, start + length, value))
        by_second |= dict.fromkeys(range(start, start + length), value)
    seconds = range(span[0], sum(span))
    latest = [by_second.get(max((known for known in by_second if known <= at), default=None), 500) for at in seconds]

    estimate = series.mean(seconds.start, seconds.stop, now_s=0, max_age_s=99, fallback=500)

    assert estimate.value == pytest.approx(fmean(latest), abs=1e-9)
    published = all(second in by_second for second in seconds)
    assert estimate.basis == (Basis.PUBLISHED if published else Basis.FALLBACK if 500 in latest else Basis.LATEST)


@pytest.mark.parametrize(
    ("start_s", "now_s", "fallback", "expected"),
    [
        (100, 90, 7, Estimate(40, Basis.LATEST)),  # fresh when the slot starts, so good for all of it
        (200, 190, 7, Estimate(7, Basis.FALLBACK)),
        (100, 180, 7, Estimate(7, Basis.FALLBACK)),
        (200, 190, None, Estimate(40, Basis.FALLBACK)),
    ],
)
def test_the_latest_value_stands_in_until_it_is_too_old(start_s, now_s, fallback, expected):
    series = Series.single(0, 100, 40)
    assert series.mean(start_s, start_s + 100, now_s=now_s, max_age_s=50, fallback=fallback) == expected


def test_a_flood_of_far_future_values_cannot_push_out_the_present():
    series = Series.single(0, 10, 1)
    for start_s in range(1000, 1100):
        series = series.updated(Series.single(start_s, start_s + 1, 2)).around(5, 10)
    assert (len(series), series.values[0]) == (10, 1)
