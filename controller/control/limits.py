"""How the site stands against its limits once the setpoints are known, and how much load it can take."""

import math
from dataclasses import dataclass

from controller.control.commitment import battery_span
from controller.control.devices import Source, seen_mw, site_size_mw
from controller.control.generators import capacity_mw
from controller.control.setpoints import Setpoints
from controller.control.site_state import SiteState
from controller.control.snapshot import Answer
from controller.control.state import GeneratorPhase, LimitTimers

LIMIT_MARGIN = 0.002  # of the site's size
CLEAR_EXCESS = 10  # times that margin: more than devices that follow their setpoints would leave
SMALL_EXCESS_S = 30.0  # how long a smaller one is left to the devices
CORRECTION_CYCLES = 3  # from a reading to the reading that shows its correction, the meter's lag apart
FIRM_BATTERY_S = 60.0  # a battery that cannot last this long is not counted on for more load
COMING_UP = (GeneratorPhase.STARTING, GeneratorPhase.WARMING, GeneratorPhase.LOADED)


@dataclass(frozen=True, kw_only=True)
class LimitStanding:
    timers: LimitTimers
    passed: dict[str, str]  # what is wrong, by feed; the site as a whole has no name
    resend: frozenset[str]  # the devices that may have lost a setpoint too small to count as missed
    over_import_limit_mw: float  # the operator's
    over_demand_cap_mw: float
    needs_less_load: bool


def margin_mw(site: SiteState) -> float:
    return LIMIT_MARGIN * site_size_mw(site.equipment)


def judge_limits(site: SiteState, setpoints: Setpoints, before: LimitTimers, held_s: float) -> LimitStanding:
    snapshot, directives, margin = site.snapshot, site.snapshot.directives, margin_mw(site)
    now_s, correction_s = snapshot.monotonic_s, site.devices.lag_s + CORRECTION_CYCLES * snapshot.cycle_s
    acting = site.load_mw is not None and not (snapshot.observing or site.paused)
    import_mw = setpoints.slack_mw if acting else seen_mw(site.devices.grid_meters)

    def over_mw(limit_mw: float | None) -> float:
        return import_mw - limit_mw if limit_mw is not None and site.on_grid and import_mw > limit_mw + margin else 0.0

    passed = {} if site.off_grid else _passed(site, margin)
    passed_since_s = _since(before.passed_since_s, now_s) if passed else None
    being_corrected = acting and abs(setpoints.beyond_limits_mw) <= margin
    too_early = being_corrected and passed_since_s is not None and now_s - passed_since_s <= correction_s
    passed_for_s = now_s - _since(passed_since_s, now_s)
    retry_due = being_corrected and _doubled(passed_for_s / correction_s, snapshot.cycle_s / correction_s)

    # The site's own limit cannot wait for a generator. An operator's takes batch work only if nothing else is left.
    allowed_mw = margin if passed_for_s > SMALL_EXCESS_S else CLEAR_EXCESS * margin
    metered_over = seen_mw(site.devices.grid_meters) > site.import_limit_mw + allowed_mw
    exhausted = acting and (
        (metered_over and passed_for_s > correction_s)
        or over_mw(site.import_limit_mw)
        or over_mw(directives.import_limit_mw) > _still_to_come_mw(site)
    )
    exhausted_since_s = _since(before.exhausted_since_s, now_s) if exhausted else None
    return LimitStanding(
        timers=LimitTimers(passed_since_s=passed_since_s, exhausted_since_s=exhausted_since_s, held_s=held_s),
        passed={} if too_early else passed,
        resend=_off_their_setpoints(site, margin) if retry_due else frozenset(),
        over_import_limit_mw=over_mw(directives.import_limit_mw),
        over_demand_cap_mw=over_mw(directives.demand_cap_mw),
        needs_less_load=exhausted_since_s is not None and now_s - exhausted_since_s > correction_s,
    )


def firm_supply_mw(site: SiteState) -> float:
    """A generator counts for what it gives already, since it is slow. In doubt there is no room for more load."""
    if site.snapshot.observing:  # nobody follows the allowances, which only show the plan
        return math.inf
    if not site.on_grid or site.islanded:
        return 0.0
    operators_mw = site.snapshot.directives.import_limit_mw
    grid_mw = site.import_limit_mw if operators_mw is None else min(site.import_limit_mw, operators_mw)
    battery_mw = 0.0 if site.paused or site.load_mw is None else battery_span(site, FIRM_BATTERY_S).high
    return grid_mw + seen_mw((*site.devices.inverters, *site.devices.generators)) + battery_mw


def _passed(site: SiteState, margin: float) -> dict[str, str]:
    """By the meters alone."""
    meters, grid, passed = site.devices.grid_meters, site.equipment.grid, {}
    if site.flowing is not Answer.YES:
        return {}
    if seen_mw(meters) > grid.import_limit_mw + margin:
        passed[""] = "the site draws more than its import limit"
    elif -seen_mw(meters) > grid.export_limit_mw + margin:
        passed[""] = "the site feeds in more than its export limit"
    for meter in meters:
        if (limit_mw := meter.settings.import_limit_mw) is not None and (meter.power_mw or 0.0) > limit_mw + margin:
            passed[meter.name] = "its feed carries more than its import limit"
    return passed


def _doubled(count: float, step: float) -> bool:
    """Whether the latest step has passed 1, 2, 4 or 8 and so on. A command may be kept in flash."""
    return count >= 1 and int(count).bit_length() != int(max(count - step, 0.0)).bit_length()


def _off_their_setpoints(site: SiteState, margin: float) -> frozenset[str]:
    devices = site.devices
    sources: list[Source] = [*devices.batteries, *devices.inverters]
    excess_mw = {
        each.name: (each.power_mw or 0.0) - each.last_setpoint_mw
        for each in sources
        if each.in_service and each.last_setpoint_mw is not None and each.delivery.miss is None
    }
    batteries = {battery.name for battery in devices.batteries}
    return frozenset(name for name, mw in excess_mw.items() if (abs(mw) if name in batteries else mw) > margin)


def _still_to_come_mw(site: SiteState) -> float:
    called = [each for each in site.devices.generators if each.reading and site.records[each.name].phase in COMING_UP]
    return sum(max(capacity_mw(generator) - (generator.power_mw or 0.0), 0.0) for generator in called)


def _since(since_s: float | None, now_s: float) -> float:
    return now_s if since_s is None else since_s
