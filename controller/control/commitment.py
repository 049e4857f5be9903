"""Which generators the site calls on: for an island, for an import limit or, where allowed, for the plan's price."""

from collections.abc import Sequence

from controller.control.batteries import power_span, spendable_mwh
from controller.control.devices import Generator, seen_mw
from controller.control.generators import (
    capacity_mw,
    carries_load,
    commit,
    engine,
    least_mw,
    may_run,
    resting,
    takes_load_setpoint,
)
from controller.control.plan import Plan
from controller.control.sequence import GeneratorRequest
from controller.control.sharing import Span, total_span
from controller.control.site_state import SiteState, is_sound
from controller.control.slack import FORMING_MARGIN
from controller.control.snapshot import Answer
from controller.control.state import GeneratorPhase
from controller.control.transfer import RETURN_WAIT_S, could_delay_return, utility_may_be_back
from drivers.devices import EngineState
from drivers.units import HOUR_S

NEGLIGIBLE = 0.005  # of the smallest rating: no engine is started for a solver's rounding


def call_generators(site: SiteState) -> dict[str, GeneratorRequest]:
    now_s, records, islanded = site.snapshot.now_s, site.records, site.islanded
    allowed = [
        generator
        for generator in site.devices.generators
        if may_run(generator, records[generator.name], now_s, islanded=islanded)
        and (_fits(generator, site) or _last_resort(generator, site))
    ]
    if not allowed:
        now, soon = set[str](), set[str]()
    elif islanded:
        now, soon = _for_island(site, allowed), set[str]()
    else:
        rested = [generator for generator in allowed if not resting(generator, records[generator.name], now_s)]
        now, soon = _for_grid(site, rested), _for_next_slot(site, rested)
    names, unmetered = {generator.name for generator in allowed}, site.load_mw is None and bool(site.equipment.meter)
    overdue = site.off_grid and utility_may_be_back(
        site.topology, site.devices, site.snapshot.monotonic_s, RETURN_WAIT_S
    )
    return {
        generator.name: GeneratorRequest(
            to_run=generator.name in now | soon,
            to_load=generator.name in now,
            to_stop_now=generator.name not in names,
            too_much=site.off_grid and not _fits(generator, site),
            islanded=islanded,
            return_overdue=overdue,
            may_be_needed=not site.on_grid or (unmetered and generator.name in names),
        )
        for generator in site.devices.generators
    }


def planned_mw(site: SiteState, plan: Plan, metered_mw: float) -> tuple[float, float]:
    """How much of the plan's generation the grid could not supply, and how much may run for its price.

    The metered load outranks the plan's, which may rest on the load model.
    """
    dispatch = plan.dispatch
    planned = Span(0.0, dispatch.generator_mw)
    covered_mw = dispatch.renewable_mw + site.import_limit_mw
    needed_mw = planned.clamp(dispatch.load_mw - covered_mw)
    for_price_mw = dispatch.generator_mw if site.on_grid and not plan.islanded else 0.0
    rise_mw = plan.load_rise_mw
    if rise_mw is None and plan is not site.plan:
        return needed_mw, for_price_mw
    really_mw = min(needed_mw, planned.clamp(metered_mw + (rise_mw or 0.0) - covered_mw))
    least_run_mw = min((least_mw(generator) for generator in site.devices.generators), default=0.0)
    only_for_the_limit = needed_mw > 0 and dispatch.generator_mw <= (1 + NEGLIGIBLE) * max(needed_mw, least_run_mw)
    return really_mw, min(for_price_mw, really_mw) if only_for_the_limit else for_price_mw


def battery_span(site: SiteState, for_s: float) -> Span:
    """What the batteries can keep up for this long, without their reserve."""
    batteries = [battery for battery in site.devices.batteries if battery.in_service]
    return total_span(power_span(each, site.snapshot.cycle_s, islanded=False, for_s=for_s) for each in batteries)


def _for_island(site: SiteState, allowed: Sequence[Generator]) -> set[str]:
    """Enough for the whole load, since the sun may go; and none is stopped before the grid is back."""
    asked = [generator for generator in allowed if not _idle(generator, site)]
    if not site.off_grid or site.topology.connected.seen is site.topology.utility_live.seen is Answer.YES:
        return {generator.name for generator in asked}
    formers, now_s = site.equipment.grid_formers, site.snapshot.monotonic_s
    idle = [generator for generator in site.devices.generators if _idle(generator, site)]
    turning = {each.name for each in idle if engine(each) in (EngineState.STARTING, EngineState.RUNNING)}
    # A former that has started by itself gains nothing from a request.
    free = [
        generator
        for generator in allowed
        if _idle(generator, site)
        and not (generator.name in turning and generator.name in formers)
        and not could_delay_return(generator, site.topology, site.devices, now_s)
    ]
    called = [*asked, *(generator for generator in free if generator.name in formers)]
    spares = [generator for generator in free if generator.name not in formers]
    starting_for_s = now_s - site.topology.former_since_s
    self_started = [
        generator
        for generator in idle
        if generator.name in turning.difference(each.name for each in free)
        and (engine(generator) is EngineState.RUNNING or starting_for_s < generator.settings.start_timeout_s)
    ]
    covered_mw = sum(_island_capacity_mw(generator, site) for generator in (*called, *self_started))
    covered_mw += sum(generator.settings.rating_mw for generator in site.formers.unseen_generators)
    need_mw = max(site.recent_load.low, site.usual_load_mw, 1e-9) - covered_mw
    return {generator.name for generator in called} | commit(need_mw, spares, site.records)


def _island_capacity_mw(generator: Generator, site: SiteState) -> float:
    """Once a former is full, the others have no more to give either, and the load may be more than it seems."""
    formers, usable = site.formers.generators, 1 - FORMING_MARGIN
    full = any((each.power_mw or 0.0) >= usable * each.settings.rating_mw for each in formers)
    if full and generator.name in site.formers.names and carries_load(generator):
        return min(capacity_mw(generator), usable * (generator.power_mw or 0.0))
    return capacity_mw(generator)


def _for_grid(site: SiteState, rested: Sequence[Generator]) -> set[str]:
    """A start goes by the lowest recent load and a stop by the highest, so that one odd sample causes neither."""
    if site.load_mw is None:
        return set()
    lead_s = max((_lead_s(each, site) + each.settings.ramp_time_s for each in site.devices.generators), default=0.0)
    running = [generator for generator in rested if not _idle(generator, site)]
    # Once it has stopped, the batteries must last until it may be started again.
    pause_s = max((each.settings.cool_down_s + each.settings.min_rest_s for each in running), default=0.0)
    kept = _for_load(site, running, site.recent_load.high, lead_s + pause_s) if running else set()
    # A request could move a site that may be off the grid onto the generator, or hold it there.
    may_start = site.on_grid or site.flowing is Answer.YES
    return kept | _for_load(site, rested, site.recent_load.low, lead_s) if may_start else kept


def _for_load(site: SiteState, candidates: Sequence[Generator], load_mw: float, battery_s: float) -> set[str]:
    needed_mw, for_price_mw = planned_mw(site, site.plan, load_mw) if site.plan else (0.0, 0.0)
    import_mw = load_mw - site.available_mw - battery_span(site, battery_s).high
    import_mw -= seen_mw(generator for generator in site.devices.generators if not generator.commandable)
    if (operators_mw := site.snapshot.directives.import_limit_mw) is not None and site.on_grid:
        for_price_mw = max(for_price_mw, import_mw - operators_mw)
    return _choose(site, candidates, max(needed_mw, import_mw - site.import_limit_mw), for_price_mw)


def _for_next_slot(site: SiteState, rested: Sequence[Generator]) -> set[str]:
    plan = site.next_plan
    if plan is None or not is_sound(plan) or site.load_mw is None or not site.on_grid:
        return set()
    chosen = _choose(site, rested, *planned_mw(site, plan, site.recent_load.low))
    return {
        generator.name
        for generator in rested
        if generator.name in chosen and 0 < plan.start_s - site.snapshot.now_s <= _lead_s(generator, site)
    }


def _choose(site: SiteState, rested: Sequence[Generator], needed_mw: float, for_price_mw: float) -> set[str]:
    negligible_mw = NEGLIGIBLE * min((generator.settings.rating_mw for generator in rested), default=0.0)
    for_price = [generator for generator in rested if generator.settings.run_for_price]
    chosen = commit(for_price_mw - negligible_mw, for_price, site.records)
    covered_mw = sum(capacity_mw(generator) for generator in rested if generator.name in chosen)
    others = [generator for generator in rested if generator.name not in chosen]
    return chosen | commit(needed_mw - covered_mw - negligible_mw, others, site.records)


def _idle(generator: Generator, site: SiteState) -> bool:
    return site.records[generator.name].phase is GeneratorPhase.IDLE


def _lead_s(generator: Generator, site: SiteState) -> float:
    return generator.settings.start_timeout_s + generator.settings.warm_up_s + 2 * site.snapshot.cycle_s


def _fits(generator: Generator, site: SiteState) -> bool:
    """Whether the site can take all that a generator gives whose load cannot be turned down."""
    if takes_load_setpoint(generator) or site.load_mw is None or generator.name in site.formers.names:
        return True
    idle = _idle(generator, site)
    given_mw = least_mw(generator) if idle else generator.power_mw or 0.0
    charge_mw = -battery_span(site, generator.settings.min_run_s if idle else 0.0).low
    export_mw = 0.0 if site.off_grid else site.equipment.grid.export_limit_mw
    return given_mw <= (site.recent_load.low if idle else site.recent_load.high) + export_mw + charge_mw


def _last_resort(generator: Generator, site: SiteState) -> bool:
    """Most such sets follow an island's load. One that seems too large is tried before the batteries run out."""
    if not site.off_grid or not _idle(generator, site):
        return False
    batteries = [battery for battery in site.devices.batteries if battery.healthy]
    hours = 2 * _lead_s(generator, site) / HOUR_S
    lasting_mw = sum(
        min(spendable_mwh(each, islanded=True) / hours, power_span(each, site.snapshot.cycle_s, islanded=True).high)
        for each in batteries
    )
    return lasting_mw < site.recent_load.low - site.available_mw
