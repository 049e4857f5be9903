import json

import pytest

from controller.signals.levels import PriceFeed
from controller.signals.series import Basis, Estimate
from controller.signals.settings import PriceSource

HOUR, DAY = 3600, 86400


def price_feed(clock):
    return PriceFeed("price/buy", PriceSource(mqtt=True, fallback=99), clock)


def send(feed, start_s, price):
    feed.receive(json.dumps({"start": start_s, "price": price}).encode(), False, HOUR)


def test_a_live_feed_keeps_the_last_day_and_no_more(clock):
    feed = price_feed(clock)
    for hour in range(100):
        send(feed, clock.now(), hour)
        clock.advance(HOUR)
    assert feed.series.values.tolist() == list(range(75, 100))


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_clock_that_is_ahead_does_not_discard_the_present(clock, from_the_start):
    feed, now_s = price_feed(clock), clock.now()
    clock.now_s += 400 * DAY * from_the_start
    send(feed, now_s, 10)
    send(feed, now_s + HOUR, 20)
    clock.now_s = now_s + 400 * DAY
    send(feed, now_s + 2 * HOUR, 30)
    for _ in range(0 if from_the_start else 2):
        feed.receive(b"50", False, HOUR)  # which takes the clock's time
    clock.now_s = now_s
    assert feed.mean(now_s, now_s + 3 * HOUR) == Estimate(20, Basis.PUBLISHED)
