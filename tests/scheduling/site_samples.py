"""A site with round numbers: it idles at 5 MW, and its 10,000 servers draw 1 MW more when all are busy."""

from dataclasses import replace

from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.history import History, SlotRecord
from controller.scheduling.observation import Observation
from controller.scheduling.planner import preview_slot, slot_problem
from controller.scheduling.policies.settings import PolicySettings
from controller.scheduling.queues import BatchQueue, Cohort
from controller.scheduling.site import BatchClass, BatterySpec, GeneratorSpec, SiteSpec

HOUR = 3600.0
NOW = 20_000 * 24 * HOUR  # a midnight
POLICIES = ("lookahead", "lyapunov", "b1", "b2", "b3")

BATTERY = BatterySpec(min_mwh=0, max_mwh=8, max_charge_mw=1, max_discharge_mw=1, wear_cost=10)
GENERATOR = GeneratorSpec(max_mw=8, fuel_price=300)
JOBS = BatchClass(name="jobs", deadline_hours=6, max_servers=1000, drop_penalty=0.1)
SITE = SiteSpec(name="here", servers=10_000, idle_mw=5, mw_per_server=1e-4, import_limit_mw=20, export_limit_mw=20)


def site(**parts):
    return replace(SITE, **parts)


def seen(price=50.0, **values):
    return Observation(**{"start_s": NOW, "slot_s": HOUR, "buy_price": price, "sell_price": price, **values})


def waiting(*cohorts):
    """Queues from pairs of hours waited and server-hours."""
    return {"jobs": BatchQueue(tuple(Cohort(NOW - hours * HOUR, work) for hours, work in cohorts))}


def past(price_at, days=14, slot_s=HOUR, **values):
    """A history from a function of the hours since NOW, which are negative."""
    starts_s = [NOW + slot * slot_s for slot in range(-round(days * 24 * HOUR / slot_s), 0)]
    prices = [price_at((start_s - NOW) / HOUR) for start_s in starts_s]
    return [
        SlotRecord(start_s=start_s, slot_s=slot_s, buy_price=price, sell_price=price, **values)
        for start_s, price in zip(starts_s, prices, strict=True)
    ]


def problem_of(spec, observation, policy="lyapunov", history=(), peers=(), front_ends=()):
    settings = PolicySettings(name=policy)
    preview = preview_slot(spec, settings, observation, History.of(history, observation.slot_s))
    return slot_problem(spec, settings, observation, preview, peers, front_ends)


def decide(spec, observation, policy="lyapunov", history=(), interactive=0.0, **fleet):
    return dispatch_site(problem_of(spec, observation, policy, history, **fleet), interactive)
