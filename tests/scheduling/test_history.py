import numpy as np

from controller.scheduling.history import History, SlotRecord
from tests.scheduling.site_samples import HOUR, NOW, past


def known_prices(history):
    (prices,) = history.series("buy_price")
    return prices[np.isfinite(prices)].tolist()


def test_it_keeps_one_size_and_ends_with_the_latest_28_days():
    history, shapes = History.of((), HOUR), set()
    for record in past(lambda hour: hour, days=30):
        history = history.plus(record)
        shapes.add(history.before(NOW).series("start_s").shape)
    assert shapes == {(1, 28 * 24)}
    assert known_prices(history) == list(range(-28 * 24, 0))


def test_a_restart_finds_what_a_long_run_would_have():
    assert known_prices(History.of(past(lambda hour: hour, days=30), HOUR)) == list(range(-28 * 24, 0))


def test_after_clock_steps_only_the_days_before_count_and_in_order():
    hours = [-1, 5, -3, -29 * 24, 0, -2]
    history = History.of((SlotRecord(NOW + hour * HOUR, HOUR, buy_price=hour) for hour in hours), HOUR)
    assert known_prices(history.before(NOW)) == [-3, -2, -1]
    assert history.before(NOW).series("slot_s").sum() == 3 * HOUR


def test_a_visit_to_another_year_forgets_nothing():
    history = History.of(past(lambda _: 50, days=1), HOUR).plus(SlotRecord(NOW + 9000 * HOUR, HOUR, buy_price=9))
    assert known_prices(history.before(NOW)) == [50] * 24
