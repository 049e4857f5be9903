"""The powers that the site aims for, before the balance adjusts them: by the plan, by the island rules, or in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.control.balance import PowerBounds, Powers
from controller.control.batteries import power_span, ramp_span, refill_mw, unplanned_refill_mw
from controller.control.commitment import planned_mw
from controller.control.demand_cap import battery_under_cap_mw
from controller.control.devices import Battery, Generator, Inverter, seen_mw
from controller.control.evidence import least_flow_mw
from controller.control.generators import takes_load_setpoint
from controller.control.inverters import output_mw
from controller.control.plan import Plan
from controller.control.sharing import Span, total_span
from controller.control.site_state import SiteState
from controller.control.slack import TRIAL_IMPORT
from controller.control.state import GeneratorPhase

FORMER_REFILL = 0.15  # of its charging power: the rest must stay free for a fall in load


@dataclass(frozen=True, kw_only=True)
class Dispatched:
    """The devices that get a setpoint, and the load that is left for them and the slack."""

    inverters: Sequence[Inverter]
    batteries: Sequence[Battery]
    generators: Sequence[Generator]
    load_mw: float


def target_powers(site: SiteState, dispatched: Dispatched, bounds: PowerBounds) -> Powers:
    if site.off_grid:
        return _for_island(site, dispatched, bounds)
    if not site.on_grid or site.load_mw is None:
        return _in_doubt(site, dispatched)
    if site.islanded:  # the grid is back, but has not proved stable yet
        proof_mw = TRIAL_IMPORT * least_flow_mw(site.equipment)  # with no flow, doubt could begin the wait anew
        powers = _for_island(site, replace(dispatched, load_mw=dispatched.load_mw - proof_mw), bounds)
        powers = replace(powers, battery_mw=-sum(refill_mw(battery) for battery in dispatched.batteries))
    elif site.plan:
        powers = _for_plan(site, site.plan, dispatched)
    else:
        powers = Powers(renewable_mw=math.inf, battery_mw=0.0, generator_mw=0.0)
    return _under_soft_limits(site, powers, dispatched, bounds)


def soft_limit_mw(site: SiteState) -> float:
    directives = site.snapshot.directives
    limits = (directives.import_limit_mw, directives.demand_cap_mw)
    return min((limit for limit in limits if limit is not None), default=math.inf)


def _for_plan(site: SiteState, plan: Plan, dispatched: Dispatched) -> Powers:
    dispatch, devices, cycle_s = plan.dispatch, site.devices, site.snapshot.cycle_s
    battery_mw, renewable_mw = dispatch.battery_mw, math.inf
    if refill := unplanned_refill_mw(dispatched.batteries, cycle_s):
        battery_mw = min(battery_mw, -refill)
    if plan.curtailed:  # free sun is used before stored energy
        renewable_mw = dispatch.renewable_mw + max(battery_mw, 0.0)
        battery_mw = min(battery_mw, max(renewable_mw - site.available_mw, 0.0))
        names = {inverter.name for inverter in dispatched.inverters}
        renewable_mw -= sum(output_mw(inverter) for inverter in devices.inverters if inverter.name not in names)
    needed_mw, for_price_mw = planned_mw(site, plan, site.load_mw or 0.0)
    allowed_mw = sum(each.settings.rating_mw for each in devices.generators if each.settings.run_for_price)
    fixed_mw = seen_mw(
        generator
        for generator in devices.generators
        if not takes_load_setpoint(generator) and site.records[generator.name].phase is not GeneratorPhase.IDLE
    )
    ramp = total_span(ramp_span(battery, cycle_s) for battery in dispatched.batteries)
    return Powers(
        renewable_mw=renewable_mw,
        battery_mw=ramp.clamp(_lasting(site, dispatched).clamp(battery_mw)),
        generator_mw=max(needed_mw, min(for_price_mw, allowed_mw)) - fixed_mw,
    )


def _under_soft_limits(site: SiteState, powers: Powers, dispatched: Dispatched, bounds: PowerBounds) -> Powers:
    """End a curtailment, charge less, discharge; and for an operator's limit, raise what may run for price."""
    limit_mw, directives = soft_limit_mw(site), site.snapshot.directives
    if limit_mw == math.inf:
        return powers
    generator_mw = bounds.generator.clamp(max(powers.generator_mw, bounds.generator_min_load_mw))
    renewable_mw = max(powers.renewable_mw, dispatched.load_mw - generator_mw - powers.battery_mw - limit_mw)
    net_load_mw = dispatched.load_mw - bounds.renewable.clamp(renewable_mw) - generator_mw
    battery_mw = powers.battery_mw
    if directives.demand_cap_mw is not None and site.plan:
        battery_mw = battery_under_cap_mw(
            net_load_mw, directives.demand_cap_mw, battery_mw, site.plan.dispatch.grid_mw, site.plan.demand_levels_mw
        )
    battery_mw = max(battery_mw, net_load_mw - limit_mw)
    if directives.import_limit_mw is not None:
        allowed_mw = sum(each.settings.rating_mw for each in dispatched.generators if each.settings.run_for_price)
        left_mw = net_load_mw - _lasting(site, dispatched).clamp(battery_mw) - directives.import_limit_mw
        generator_mw = max(generator_mw, min(generator_mw + left_mw, allowed_mw))
    return Powers(renewable_mw=renewable_mw, battery_mw=battery_mw, generator_mw=generator_mw)


def _lasting(site: SiteState, dispatched: Dispatched) -> Span:
    """A battery near the end of its range eases off slowly enough for the generators to make up for it."""
    ease_s = max((generator.settings.ramp_time_s for generator in dispatched.generators), default=0.0)
    cycle_s = site.snapshot.cycle_s
    return total_span(power_span(battery, cycle_s, islanded=False, for_s=ease_s) for battery in dispatched.batteries)


def _in_doubt(site: SiteState, dispatched: Dispatched) -> Powers:
    """Add no load and take no supply away: generators hold their load, and a planned discharge goes on."""
    planned_mw = max(site.plan.dispatch.battery_mw, 0.0) if site.plan else 0.0
    return Powers(
        renewable_mw=math.inf,
        battery_mw=Span(0.0, planned_mw).clamp(sum(each.last_setpoint_mw or 0.0 for each in dispatched.batteries)),
        generator_mw=sum(
            (each.power_mw or 0.0) if each.last_setpoint_mw is None else each.last_setpoint_mw
            for each in dispatched.generators
        ),
    )


def _for_island(site: SiteState, dispatched: Dispatched, bounds: PowerBounds) -> Powers:
    """The sun first, then the generators in equal shares of their ratings.

    Reserves are refilled, the former's first, but never from what forms the bus: its spare power is not proven.
    """
    formers = site.formers
    refill = sum(refill_mw(battery) for battery in dispatched.batteries)
    need_mw = (
        dispatched.load_mw
        - bounds.renewable.high
        + sum(min(refill_mw(each), FORMER_REFILL * each.settings.max_charge_mw) for each in formers.batteries)
    )
    dispatched_mw = sum(generator.settings.rating_mw for generator in dispatched.generators)
    forming_mw = _forming_capacity_mw((*formers.generators, *formers.unseen_generators))
    share = dispatched_mw / (dispatched_mw + forming_mw) if dispatched_mw else 0.0
    surplus_mw = seen_mw(dispatched.generators) - need_mw
    return Powers(
        renewable_mw=math.inf,
        battery_mw=-Span(0.0, refill).clamp(surplus_mw),
        generator_mw=share * (need_mw if forming_mw else need_mw + refill),
    )


def _forming_capacity_mw(generators: Sequence[Generator]) -> float:
    """Formers share by what they can give, so one that lags behind the fullest is derated."""
    fullest = max(((each.power_mw or 0.0) / each.settings.rating_mw for each in generators), default=0.0)
    rated_mw = sum(generator.settings.rating_mw for generator in generators)
    return Span(0.0, rated_mw).clamp(seen_mw(generators) / fullest) if fullest > 0 else rated_mw
