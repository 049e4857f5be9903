"""Which generators the site calls on: for an island, for its import limit or, where allowed, for the plan's price."""

from collections.abc import Sequence

from controller.control.batteries import power_span
from controller.control.generators import commit, least_mw, may_run, resting, takes_load_setpoint
from controller.control.plan import Plan
from controller.control.sequence import Call
from controller.control.sharing import Span, total_span
from controller.control.situation import Situation, is_sound
from controller.control.snapshot import GridState
from controller.control.state import Phase
from controller.control.units import Generator

NEGLIGIBLE = 0.005  # of the smallest rating: no engine is started for a solver's rounding


def call_generators(situation: Situation) -> dict[str, Call]:
    now_s, records, islanded = situation.snapshot.now_s, situation.records, situation.islanded
    allowed = [
        generator
        for generator in situation.units.generators
        if may_run(generator, records[generator.name], now_s, islanded=islanded) and _fits(generator, situation)
    ]
    if islanded:
        now, soon = _for_island(situation, allowed), set[str]()
    else:
        rested = [generator for generator in allowed if not resting(generator, records[generator.name], now_s)]
        now, soon = _on_grid(situation, rested), _for_next_slot(situation, rested)
    return {
        generator.name: Call(
            to_run=generator.name in now | soon,
            to_load=generator.name in now,
            to_stop_now=generator not in allowed,
            too_much=situation.cut_off and not _fits(generator, situation),
            islanded=islanded,
            grid=situation.grid,
        )
        for generator in situation.units.generators
    }


def planned_mw(situation: Situation, plan: Plan) -> tuple[float, float]:
    """How much of the plan's generation the grid could not have supplied, and how much may run for its price."""
    dispatch = plan.dispatch
    beyond_grid_mw = dispatch.load_mw - dispatch.renewable_mw - situation.equipment.grid.import_limit_mw
    needed_mw = Span(0.0, max(beyond_grid_mw, 0.0)).clamp(dispatch.generator_mw)
    return needed_mw, dispatch.generator_mw if situation.grid is GridState.UP else 0.0


def _for_island(situation: Situation, allowed: Sequence[Generator]) -> set[str]:
    """Enough for the whole load, since the sun may go; and none is stopped before the grid is back."""
    records, formers = situation.records, situation.equipment.grid_formers
    kept = [unit for unit in allowed if unit.name in formers or records[unit.name].phase is not Phase.IDLE]
    if not situation.cut_off:
        return {generator.name for generator in allowed if records[generator.name].phase is not Phase.IDLE}
    need_mw = max(situation.load_mw or 0.0, 1e-9) - sum(generator.settings.rating_mw for generator in kept)
    return {generator.name for generator in kept} | commit(need_mw, [g for g in allowed if g not in kept], records)


def _on_grid(situation: Situation, rested: Sequence[Generator]) -> set[str]:
    if situation.plan is None:
        return set()
    needed_mw, for_price_mw = planned_mw(situation, situation.plan)
    return _choose(situation, rested, max(needed_mw, _shortfall_mw(situation)), for_price_mw)


def _for_next_slot(situation: Situation, rested: Sequence[Generator]) -> set[str]:
    plan, snapshot = situation.next_plan, situation.snapshot
    if plan is None or not is_sound(plan) or situation.load_mw is None:
        return set()
    chosen = _choose(situation, rested, *planned_mw(situation, plan))
    return {
        generator.name
        for generator in rested
        if generator.name in chosen and 0 < plan.start_s - snapshot.now_s <= _lead_s(generator, snapshot.cycle_s)
    }


def _choose(situation: Situation, rested: Sequence[Generator], needed_mw: float, for_price_mw: float) -> set[str]:
    negligible_mw = NEGLIGIBLE * min((generator.settings.rating_mw for generator in rested), default=0.0)
    for_price = [generator for generator in rested if generator.settings.run_for_price]
    chosen = commit(for_price_mw - negligible_mw, for_price, situation.records)
    covered_mw = sum(generator.settings.rating_mw for generator in rested if generator.name in chosen)
    others = [generator for generator in rested if generator.name not in chosen]
    return chosen | commit(needed_mw - covered_mw - negligible_mw, others, situation.records)


def _lead_s(generator: Generator, cycle_s: float) -> float:
    return generator.settings.start_timeout_s + generator.settings.warm_up_s + 2 * cycle_s


def _shortfall_mw(situation: Situation) -> float:
    """The load that the grid, the sun and the batteries could not carry for as long as a generator takes to help."""
    generators, cycle_s = situation.units.generators, situation.snapshot.cycle_s
    lead_s = max((_lead_s(unit, cycle_s) + unit.settings.ramp_time_s for unit in generators), default=0.0)
    battery_mw = _battery_span(situation, lead_s).high
    return (situation.load_mw or 0.0) - situation.equipment.grid.import_limit_mw - situation.available_mw - battery_mw


def _fits(generator: Generator, situation: Situation) -> bool:
    """Whether the site can take all that a generator gives whose load cannot be turned down."""
    if takes_load_setpoint(generator) or situation.load_mw is None or situation.forms_grid(generator):
        return True
    idle = situation.records[generator.name].phase is Phase.IDLE
    given_mw = least_mw(generator) if idle else generator.power_mw or 0.0
    charge_mw = -_battery_span(situation, generator.settings.min_run_s if idle else 0.0).low
    export_mw = 0.0 if situation.cut_off else situation.equipment.grid.export_limit_mw
    return given_mw <= situation.load_mw + export_mw + charge_mw


def _battery_span(situation: Situation, for_s: float) -> Span:
    batteries = [battery for battery in situation.units.batteries if battery.in_service]
    return total_span(power_span(unit, situation.snapshot.cycle_s, islanded=False, for_s=for_s) for unit in batteries)
