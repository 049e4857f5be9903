"""Inputs over real brokers, sent by Mosquitto's own client."""

import json
import re
import subprocess
from datetime import datetime

from controller.alarms import AlarmKind
from controller.signals import batch, messages
from controller.signals.series import Basis, Estimate
from tests.signals.site import SHORT, WEB, Store, config, publish, running
from tests.support import manual, program, wait_for

HOUR = 3600
DEMAND = "demand = { servers_per_request = 0.01, fallback_servers = 900 }\n"
SETTINGS = config("[prices.buy]\nmqtt = true\nfallback = 77\n" + WEB + DEMAND + SHORT)


def test_the_manuals_examples_mean_what_it_says(mosquitto, clock):
    program("mosquitto_pub")
    clock.now_s = noon_s = datetime.fromisoformat("2026-03-02T12:00:00Z").timestamp()
    commands = re.findall(r"^mosquitto_pub (?:.*\\\n)*.*", manual("signals.md"), re.MULTILINE)
    with running(SETTINGS, clock, mosquitto) as site:
        for command in commands:
            subprocess.run(["sh", "-c", f"{command} -h 127.0.0.1 -p {mosquitto.port}"], check=True)
        wait_for(lambda: sum(feed.accepted for feed in site.signals.status()) == len(commands) and site.store.reports)
        assert [quote.buy.value for quote in site.signals.published(noon_s, 9)] == [84.2, 61, -4.5]
        assert site.signals.demand(noon_s, noon_s + HOUR) == {"web": Estimate(420, Basis.LATEST)}
        assert site.signals.demand(noon_s + HOUR, noon_s + 2 * HOUR) == {"web": Estimate(5200, Basis.PUBLISHED)}
        assert {key: each.server_hours for key, each in site.store.arrivals.items()} == {"job-17": 120, "job-18": 400}
        assert site.store.reports == [
            messages.Report(batch_class="short", slot_start_s=noon_s, ran_servers=310.5, dropped_servers=0)
        ]


def test_stale_demand_falls_back_with_an_alarm_and_recovers(broker, clock):
    stale = (AlarmKind.SIGNAL_STALE, "demand/web")
    with running(SETTINGS, clock, broker) as site:

        def demand():
            return site.signals.demand(clock.now(), clock.now() + HOUR)["web"]

        for requests in (5000, 6000):
            assert (demand(), stale in site.alarms()) == (Estimate(900, Basis.FALLBACK), True)
            publish(broker, "in/demand/web", str(requests))
            wait_for(lambda: stale not in site.alarms())
            clock.advance(900)
            assert (demand(), site.feed("demand/web").age_s) == (Estimate(requests / 100, Basis.LATEST), 900)
            clock.advance(1)


def test_retained_values_count_only_for_their_own_time(mosquitto, clock):
    publish(mosquitto, "in/price/buy", json.dumps({"start": clock.now() - 9 * HOUR, "price": 5}), "-r")
    publish(mosquitto, "in/demand/web", "5000", "-r")
    publish(mosquitto, "in/batch/short", '{"id": "a", "servers": 5}', "-r")
    with running(SETTINGS, clock, mosquitto) as site:
        wait_for(lambda: sum(feed.accepted + feed.rejected for feed in site.signals.status()) == 3)
        assert site.signals.price(clock.now(), clock.now() + HOUR).buy == Estimate(77, Basis.FALLBACK)
        assert site.signals.demand(clock.now(), clock.now() + HOUR)["web"] == Estimate(900, Basis.FALLBACK)
        assert "needs a 'start'" in site.alarms()[AlarmKind.SIGNAL_REJECTED, "demand/web"]
        assert site.store.offers == 0


def test_bad_and_stray_messages_are_counted_and_change_nothing(broker, clock):
    with running(SETTINGS, clock, broker) as site:
        for topic, message in [("price/buy", "30"), ("price/buy", "NaN"), ("demand/wbe", "1"), ("batch/other", "1")]:
            publish(broker, f"in/{topic}", message)
        wait_for(lambda: (site.feed("price/buy").rejected, site.feed("other").rejected) == (1, 2))
        assert site.signals.price(clock.now(), clock.now() + HOUR).buy == Estimate(30, Basis.LATEST)
        assert (AlarmKind.SIGNAL_REJECTED, "price/buy") in site.alarms()


def test_an_arrival_that_was_not_stored_comes_again_after_a_restart(mosquitto, clock):
    with running(SETTINGS, clock, mosquitto, slot_s=900) as site:
        publish(mosquitto, "in/batch/short", "not json")
        publish(mosquitto, "in/batch/short", '{"id": "stored", "servers": 1}')
        wait_for(lambda: site.store.arrivals)
        site.store.working = False
        publish(mosquitto, "in/batch/short", '{"id": "refused", "servers": 8}')
        wait_for(lambda: site.store.offers >= 3)
    publish(mosquitto, "in/batch/short", '{"id": 7, "server_hours": 3}')
    with running(SETTINGS, clock, mosquitto, slot_s=900) as site:
        wait_for(lambda: "7" in site.store.arrivals)
        assert {key: each.server_hours for key, each in site.store.arrivals.items()} == {"refused": 2, "7": 3}
        assert site.feed("batch/short").rejected == 0


def test_a_store_that_raises_loses_no_arrival(mosquitto, clock):
    class Flaky(Store):
        def add(self, arrival):
            if not self.working:
                self.working = True
                raise OSError("disk full")
            return super().add(arrival)

    with running(SETTINGS, clock, mosquitto, store=Flaky(working=False)) as site:
        publish(mosquitto, "in/batch/short", '{"id": "a", "servers": 1}')
        assert list(wait_for(lambda: site.store.arrivals)) == ["a"]


def test_waiting_arrivals_are_bounded_and_are_stored_once_the_store_works(mosquitto, clock, monkeypatch):
    monkeypatch.setattr(batch, "MAX_WAITING", 2)
    with running(SETTINGS, clock, mosquitto, store=Store(working=False)) as site:
        publish(mosquitto, "in/batch/short", "1")
        wait_for(lambda: site.store.offers)
        publish(mosquitto, "in/batch/short", "1", "--repeat", "5")
        wait_for(lambda: site.feed("batch/short").rejected == 3)
        site.store.working = True
        wait_for(lambda: len(site.store.arrivals) == 3)
