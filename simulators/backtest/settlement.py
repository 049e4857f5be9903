"""What becomes of decisions that were made on the previous slot's values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.control.demand_cap import battery_under_cap_mw
from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.problem import Dispatch, FrontEnd, SiteProblem
from controller.scheduling.routing import Routing, ServerCapacity, repair

ROUNDING_MW = 1e-9


@dataclass(frozen=True)
class RealSlot:
    """What a site finds once the slot runs."""

    idle_mw: float
    renewable_mw: float
    cap_mw: float | None  # the import that keeps each demand window's mean at its level


def settle(
    plans: Sequence[tuple[SiteProblem, Dispatch, RealSlot]], routing: Routing, front_ends: Sequence[FrontEnd]
) -> tuple[Routing, list[Dispatch]]:
    """The real demand follows the planned weights as far as there is room, and the grid takes up the difference."""
    committed = [_committed(*each) for each in plans]
    wanted = {}
    for front_end in front_ends:
        planned = routing.servers[front_end.name]
        growth = front_end.demand_servers / total if (total := sum(planned.values())) > 0 else 0.0
        wanted[front_end.name] = {site: servers * growth for site, servers in planned.items()}
    if front_ends:
        routing = repair(wanted, front_ends, {problem.name: ServerCapacity.of(problem) for problem in committed})
    return routing, [
        _follow(problem, plan, real, slot.cap_mw, routing.load(problem.name))
        for (problem, plan, slot), real in zip(plans, committed, strict=True)
    ]


def _committed(problem: SiteProblem, plan: Dispatch, slot: RealSlot) -> SiteProblem:
    """Batch work that was allowed to run does run, unless interactive load has nowhere else to go."""
    batch = tuple(
        replace(terms, min_servers=taken - dropped, max_servers=taken - dropped, drop_penalty=float("inf"))
        for terms, taken, dropped in zip(problem.batch, plan.batch_taken, plan.batch_dropped, strict=True)
    )
    return replace(problem, idle_mw=slot.idle_mw, renewable_mw=slot.renewable_mw, batch=batch)


def _follow(problem: SiteProblem, plan: Dispatch, real: SiteProblem, cap_mw: float | None, servers: float) -> Dispatch:
    def solved_again() -> Dispatch:
        again = dispatch_site(real, servers)
        dropped = tuple(before + now for before, now in zip(plan.batch_dropped, again.batch_dropped, strict=True))
        return replace(again, batch_taken=plan.batch_taken, batch_dropped=dropped)

    work = solved_again() if real.servers else plan
    load_mw = work.load_mw if real.servers else real.idle_mw
    curtailed = plan.renewable_mw < problem.renewable_mw * (1 - 1e-9)
    renewable_mw = min(plan.renewable_mw, real.renewable_mw) if curtailed else real.renewable_mw
    charge_mw, discharge_mw = plan.charge_mw, plan.discharge_mw
    if cap_mw is not None:
        wish_mw = battery_under_cap_mw(
            load_mw - plan.generator_mw - renewable_mw, cap_mw, plan.battery_mw, plan.grid_mw, problem.demand_levels_mw
        )
        charge_mw = min(max(-wish_mw, 0.0), real.battery.max_charge_mw)
        discharge_mw = min(max(wish_mw, 0.0), real.battery.max_discharge_mw)
    grid_mw = load_mw + charge_mw - discharge_mw - plan.generator_mw - renewable_mw
    over_cap = cap_mw is not None and grid_mw > cap_mw + ROUNDING_MW
    if over_cap or not -real.grid.export_limit_mw <= grid_mw <= real.grid.import_limit_mw:
        return solved_again()  # at a limit the other devices must move too, as they do on a real site
    return replace(
        work,
        load_mw=load_mw,
        renewable_mw=renewable_mw,
        generator_mw=plan.generator_mw,
        charge_mw=charge_mw,
        discharge_mw=discharge_mw,
        grid_mw=grid_mw,
        unserved_mw=0.0,
    )
