"""Each kind of event, given by the command to a real daemon and read at the plant's meter."""

import json

import pytest

from controller.clock import SystemClock, iso
from drivers.devices import Release, SetPower
from tests.e2e.site import FLAT, Site, alarms, grid_mw
from tests.support import wait_for


@pytest.fixture
def site(tmp_path, stack):
    """1 MW of load and no sun. The battery gives 1 MW, and holds 0.3 MWh above its reserve."""
    site = Site(tmp_path, stack, changes=FLAT, more="")
    for line in ("load 1 MW", "sun 0 MW", "charge battery 55 %"):
        site.bench.do(line)
    return site


def started(site):
    return site.start(lambda status: status.activity == "plan")


def listed(site):
    return {event["id"]: event for event in json.loads(site.event("list", "--json"))}


def test_a_limit_is_held_through_a_crash_and_what_the_meter_saw_is_kept(site):
    assert "No daemon is running" in site.event("add", "--id=a", "--for=10 min", "--import-limit=600 kW")
    started(site)
    wait_for(lambda: grid_mw(site) < 0.606)
    assert "Warning" not in site.event("add", "--id=b", "--for=5 min", "--import-limit=300 kW")
    wait_for(lambda: grid_mw(site) < 0.305)
    site.crash()
    site.emsd("safe-state")
    wait_for(lambda: grid_mw(site) > 0.9)
    started(site)
    wait_for(lambda: grid_mw(site) < 0.305)
    site.event("cancel", "b")
    wait_for(lambda: 0.5 < grid_mw(site) < 0.606)
    site.daemon.terminate()
    site.daemon.wait()
    events = listed(site)
    assert (events["a"]["state"], events["b"]["state"]) == ("active", "cancelled")
    assert events["b"]["peak_import_mw"] == pytest.approx(1, abs=0.05)  # just after the restart
    assert "over the limit for" in site.event("list")


def test_a_limit_that_cannot_be_met_is_said_in_advance_and_costs_no_reserve(site):
    started(site)
    for days in (0.25, 6):
        start = iso(SystemClock().now() + days * 86400)
        said = site.event("add", f"--id={days}", f"--from={start}", "--for=6 h", "--import-limit=0 kW")
        assert "Warning: the import is expected to be up to" in said
    site.wait_for(lambda status: "event_at_risk" in alarms(status))

    site.bench.do("charge battery 40 %")
    site.event("add", "--id=now", "--for=1 h", "--import-limit=300 kW")
    assert "over the limit of 300 kW" in alarms(site.wait_for(lambda s: "event_not_met" in alarms(s)))["event_not_met"]
    assert grid_mw(site) == pytest.approx(1, abs=0.02)


def test_a_coming_reserve_or_limit_fills_the_battery_and_an_adder_spends_it_but_not_on_the_bill(site):
    started(site)
    soon = iso(SystemClock().now() + 45 * 60)
    for terms in ("--reserve=90 %", "--import-limit=600 kW"):
        assert "Warning" not in site.event("add", "--id=a", f"--from={soon}", "--for=2 h", terms)
        wait_for(lambda: grid_mw(site) > 1.3)
        site.event("cancel", "a")
        wait_for(lambda: grid_mw(site) < 1.2)

    site.event("add", "--for=20 min", "--price-adder=3000")
    wait_for(lambda: grid_mw(site) < 0.2)
    status = site.wait_for(lambda status: status.cost)
    assert (status.buy_price, status.cost < 50 * 2 * 120 / 3600) == (50, True)
    site.event("add", "--for=20 min", "--reserve=55 %")
    wait_for(lambda: grid_mw(site) > 0.95)
    # The plan can count on the raised reserve's energy once that event is over.
    assert "Warning" not in site.event("add", f"--from={soon}", "--for=48 min", "--import-limit=0 kW")


def test_a_pause_hands_everything_back_and_ends_by_itself(tmp_path, stack):
    front_end = """
        [[front_end]]
        name = "web"
        latency = { home = "10 ms" }
        demand = { fallback_servers = 100 }
        [policy]
        name = "lyapunov"
    """
    site = Site(tmp_path, stack, more=front_end)
    site.start()
    wait_for(lambda: isinstance(site.battery_command(), SetPower) and site.get("decisions")["routing"])
    site.event("add", "--id=p", "--for=3 s", "--pause")
    wait_for(lambda: site.battery_command() == Release() and not site.get("decisions")["routing"])
    wait_for(lambda: isinstance(site.battery_command(), SetPower) and site.get("decisions")["routing"])
    (pause,) = site.wait_for(lambda status: True).events
    assert (pause.state, pause.mean_import_mw is not None) == ("ended", True)
    assert "needs an import limit" in site.emsd("event", "add", "--for=1 h", expect=2)
