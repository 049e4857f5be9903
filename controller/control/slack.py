"""What takes up the rest of the balance, and how much: the grid, the devices that form an island, or either."""

import math
from dataclasses import dataclass

from controller.control.batteries import power_span
from controller.control.devices import Battery, Generator, Meter, Switch, seen_mw, total_mw
from controller.control.evidence import has_voltage, least_flow_mw
from controller.control.generators import carries_load, engine, is_on_bus, possible_loads
from controller.control.inverters import last_output_mw
from controller.control.sharing import UNBOUNDED, Span, total_span
from controller.control.site_state import SiteState
from controller.control.snapshot import Answer
from controller.control.topology import Supply
from drivers.devices import EngineState

FORMING_MARGIN = 0.05  # of its rating: the room that a grid-forming device is left on either side, to regulate
TRIAL_IMPORT = 2.5  # times the least flow that proves a connection
TRIAL_EVERY_S = 60.0  # or every `stable_time`, if that is shorter
OVERDUE = 1.5  # times the usual interval between a sensor's readings


@dataclass(frozen=True, kw_only=True)
class Slack:
    possible: Span
    asked: Span  # inside that, with room to regulate
    may_charge: bool  # whether it is proven to have the power to charge batteries


def find_slack(site: SiteState) -> Slack:
    if site.supply is Supply.OFF_GRID:
        return _island(site)
    grid = Span(-site.equipment.grid.export_limit_mw, site.import_limit_mw)
    if site.load_mw is None:
        return Slack(possible=UNBOUNDED, asked=UNBOUNDED, may_charge=False)
    if total_mw(site.devices.grid_meters) is None:
        grid = _above(grid, grid.low + _unseen_sun_mw(site))
    if site.supply is Supply.IN_DOUBT:
        return _either(site, grid)
    if ready := [generator for generator in site.devices.generators if _may_take_over(generator, site)]:
        margin_mw = FORMING_MARGIN * sum(generator.settings.rating_mw for generator in ready) - seen_mw(ready)
        return Slack(possible=grid, asked=_above(grid, margin_mw), may_charge=False)
    return Slack(possible=grid, asked=grid, may_charge=site.import_is_proven and not _may_hide_outage(site))


def trial_import_mw(site: SiteState) -> float:
    """What an island leaves to its former now and then. If the grid meter shows it instead, the site is connected.

    Without this, a site whose sources just cover its load could stay on them for ever.
    """
    topology, devices = site.topology, site.devices
    switches_tell = devices.switches and all(switch.reading for switch in devices.switches)
    dead = all(has_voltage(site.equipment, meter) is Answer.NO for meter in devices.grid_meters)
    if not site.off_grid or switches_tell or dead or site.flowing is Answer.UNKNOWN:
        return 0.0
    trial_s = devices.lag_s + site.equipment.grid.outage_delay_s + 5 * site.snapshot.cycle_s
    since_s = max(topology.utility_live.since_s, topology.formers_silent_s)  # no trial can be left to a silent former
    every_s = max(min(TRIAL_EVERY_S, site.equipment.grid.stable_time_s), 2 * trial_s)
    due = (site.snapshot.monotonic_s - since_s) % every_s < trial_s
    return TRIAL_IMPORT * least_flow_mw(site.equipment) if due or site.flowing is Answer.YES else 0.0


def _may_take_over(generator: Generator, site: SiteState) -> bool:
    """A transfer switch starts its generator before it moves the site, for a test as for an outage."""
    if generator.reading is None:
        return site.flowing is Answer.UNKNOWN and bool(site.devices.grid_meters)
    if generator.requested or engine(generator) not in (EngineState.STARTING, EngineState.RUNNING):
        return False
    # One that is only exercised shows that by carrying load while the grid does too.
    fresh = all(meter.age_s <= site.snapshot.cycle_s / 2 for meter in site.devices.grid_meters)
    beside_grid = carries_load(generator) and site.flowing is Answer.YES and fresh
    return generator.settings.operation != "parallel" or not beside_grid


def _may_hide_outage(site: SiteState) -> bool:
    """Sensors that lose their power with the utility leave their last readings in place until those are stale."""
    devices, snapshot = site.devices, site.snapshot
    sensors: tuple[Meter | Switch, ...] = (*devices.grid_meters, *devices.switches)
    overdue = [
        each.age_s > OVERDUE * max(each.history.interval_s, snapshot.cycle_s) for each in sensors if each.reading
    ]
    return bool(overdue and all(overdue) and site.equipment.grid_formers)


def _either(site: SiteState, grid: Span) -> Slack:
    """Safe on the grid and off it. The small import that this leaves also ends the doubt, if the meter shows it."""
    generators = site.formers.generators
    rating_mw = sum(each.settings.rating_mw for each in (*generators, *site.formers.unseen_generators))
    given_mw = sum(generator.power_mw or 0.0 for generator in generators)
    possible = Span(grid.low, grid.high + given_mw)
    if any(carries_load(generator) for generator in generators) and site.flowing is not Answer.YES:
        possible = Span(0.0, rating_mw)
    least_mw = max(FORMING_MARGIN * rating_mw, TRIAL_IMPORT * least_flow_mw(site.equipment))
    unseen_mw = _unseen_sun_mw(site) if _goes_by_load_meters(site) else 0.0
    return Slack(possible=possible, asked=_above(possible, least_mw + unseen_mw), may_charge=False)


def _goes_by_load_meters(site: SiteState) -> bool:
    """In doubt, the balance is known only from a flow through the grid meters, or from a former that is seen."""
    if site.flowing is not Answer.NO:
        return site.flowing is Answer.UNKNOWN
    batteries = [each for each in site.devices.batteries if each.healthy and each.name in site.equipment.grid_formers]
    return not (batteries or site.formers.generators) and total_mw(site.devices.load_meters) is not None


def _island(site: SiteState) -> Slack:
    formers, possible, asked = site.formers, [], []
    seen: tuple[Battery | Generator, ...] = (*formers.batteries, *formers.generators)
    half_full = any((each.power_mw or 0.0) > each.settings.rating_mw / 2 for each in seen)
    for generator in formers.generators:
        rating_mw = generator.settings.rating_mw
        # Formers share the load, so one that leaves it all to the others has not joined the bus yet.
        possible.append(Span() if half_full and not is_on_bus(generator) else possible_loads(generator))
        least_mw = generator.settings.min_load_mw if site.formers_respond else 0.0  # or it may be overloaded already
        asked.append(_above(_inset(possible[-1], rating_mw), least_mw))
    for battery in formers.batteries:
        possible.append(power_span(battery, site.snapshot.cycle_s, islanded=True))
        asked.append(_inset(possible[-1], battery.settings.rating_mw))
    # A silent former is not an absent one. It keeps its load, since taking that away could feed power back into it.
    unseen_mw = [battery.settings.max_discharge_mw for battery in formers.unseen_batteries]
    unseen_mw += [generator.settings.rating_mw for generator in formers.unseen_generators]
    for most_mw in unseen_mw:
        possible.append(Span(0.0, most_mw))
        asked.append(_inset(possible[-1], most_mw))
    span = total_span(asked)
    if not possible and site.topology.voltage_held:  # nothing else can be holding the bus, and no switch leaves it dead
        possible.append(Span(0.0, site.import_limit_mw))
        span = _above(possible[-1], TRIAL_IMPORT * least_flow_mw(site.equipment))
    if unseen_mw and total_mw(site.devices.load_meters) is not None:
        span = _above(span, span.low + _unseen_sun_mw(site))
    if site.topology.utility_live.seen is Answer.YES:  # the site may be connected again, and then the grid is the slack
        span = _above(span, -site.equipment.grid.export_limit_mw)
    return Slack(possible=total_span(possible), asked=span, may_charge=False)


def _unseen_sun_mw(site: SiteState) -> float:
    """A load meter does not show what a silent inverter still gives."""
    return sum(last_output_mw(each, site.snapshot) for each in site.devices.inverters if not each.reading)


def _above(span: Span, least_mw: float) -> Span:
    return span.narrowed_to(Span(least_mw, math.inf))


def _inset(span: Span, rating_mw: float) -> Span:
    margin_mw = min(FORMING_MARGIN * rating_mw, (span.high - span.low) / 2)
    return Span(span.low + margin_mw, span.high - margin_mw)
