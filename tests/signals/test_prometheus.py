"""Demand and arrivals from a real Prometheus server that scrapes a stand-in for the operator's service."""

import json
import time

import pytest

from controller.alarms import AlarmKind
from controller.checks.signals import check_signals
from controller.clock import SystemClock
from tests.servers import prometheus_server, web_server
from tests.signals.site import SHORT, WEB, Store, config, running
from tests.support import wait_for


@pytest.fixture(scope="module")
def gauges():
    return {'requests{pool="a"}': 3000, 'requests{pool="b"}': 1000}


@pytest.fixture(scope="module")
def prometheus(gauges, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")

    def metrics(_):
        return (
            200,
            "".join(f"{key} {value}\n" for key, value in gauges.items()).encode(),
            ("Content-Type", "text/plain"),
        )

    with web_server(metrics) as service:
        job = {"job_name": "service", "static_configs": [{"targets": [service.removeprefix("http://")]}]}
        scraped = {"global": {"scrape_interval": "250ms"}, "scrape_configs": [job]}
        (folder / "prometheus.yml").write_text(json.dumps(scraped))
        with prometheus_server(folder) as url:
            wait_for(lambda: finding(url, "sum(requests)").ok, timeout_s=120)
            yield url


def source(url, query, more=""):
    return f'{{ prometheus = "{url}", query = "{query}", poll = "50 ms" {more} }}\n'


def finding(url, query):
    settings = config(f"{WEB}demand = {source(url, query)}")
    return check_signals(settings.prices, settings.front_end, [], SystemClock())[-1]


def test_demand_follows_a_query_and_goes_stale_when_its_series_vanish(prometheus, gauges, clock):
    demand = source(prometheus, "sum(requests)", ", servers_per_request = 0.5")
    with running(config(f"{WEB}demand = {demand}"), clock) as site:

        def servers():
            clock.advance(0.01)
            return site.signals.demand(clock.now(), clock.now() + 3600)["web"].value

        wait_for(lambda: servers() == 2000)
        gauges['requests{pool="b"}'] = 5000
        wait_for(lambda: servers() == 4000 and not site.alarms())
        kept = gauges.copy()
        gauges.clear()
        assert "no result" in wait_for(lambda: site.alarms().get((AlarmKind.SIGNAL_REJECTED, "demand/web")))
        clock.advance(901)
        assert (servers(), (AlarmKind.SIGNAL_STALE, "demand/web") in site.alarms()) == (4000, True)
        gauges.update(kept)
        wait_for(lambda: not site.alarms())


@pytest.mark.parametrize(
    ("query", "message"),
    [("requests", "2 series: wrap it in sum()"), ("sum(", "parse error"), ("0/0", "nan"), ("up[1m]", "instant query")],
)
def test_a_useless_query_is_explained(prometheus, query, message):
    result = finding(prometheus, query)
    assert not result.ok
    assert message in result.message


def test_each_window_is_one_arrival_across_restarts_and_a_failing_store(prometheus, clock):
    clock.now_s = start_s = time.time() // 60 * 60
    # The evaluation time, so that each window shows when it was asked for.
    query = f"max_over_time(vector(time() - {start_s - 600})[$window:1s])"
    settings = config(
        SHORT + "arrivals = " + source(prometheus, query, ', catch_up = "2 min", server_hours_per_job = 2')
    )
    store = Store(working=False)
    with running(settings, clock, store=store):
        wait_for(lambda: store.offers)
        store.working = True
        wait_for(lambda: len(store.arrivals) == 3)
    clock.advance(90)
    with running(settings, clock, store=store):
        wait_for(lambda: len(store.arrivals) == 4)
    arrivals = [(each.arrived_s - start_s, each.server_hours) for each in store.arrivals.values()]
    assert arrivals == [(-120, 960), (-60, 1080), (0, 1200), (60, 1320)]
