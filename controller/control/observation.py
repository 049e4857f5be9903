"""The first half of a cycle: from the readings to what is known about the site."""

from dataclasses import replace

from controller.control.cross_check import cross_check, is_conclusive
from controller.control.delivery import track_deliveries
from controller.control.devices import NO_RECORD, Battery, DeviceStates, Generator, assess, seen_mw, total_mw
from controller.control.evidence import least_flow_mw, shows_flow
from controller.control.feeds import has_unseen_feed, import_limit_mw, lost_feeds, metered_flow_mw
from controller.control.generators import is_on_bus
from controller.control.history import record_readings
from controller.control.inverters import estimate_available
from controller.control.island_check import IslandCheck, check_island
from controller.control.load import (
    connected_load_mw,
    is_served,
    island_load_mw,
    load_meters_overread,
    with_formers,
    with_load,
    with_served,
    with_supply,
)
from controller.control.plan import Plan
from controller.control.sequence import count_hours
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.site_state import Formers, SiteState, find_formers, plan_in_force
from controller.control.snapshot import Answer, MeasuredFlows, Mode, Snapshot
from controller.control.state import ControlState, DurableState, LoadEstimate, on_this_clock
from controller.control.topology import Supply, estimate_topology, island_rules_apply, supply_of
from controller.control.transfer import note_transfer

UNANSWERED_FOR_S = 600.0


def observe(
    equipment: Equipment, state: ControlState, snapshot: Snapshot, plan: Plan | None, next_plan: Plan | None
) -> tuple[ControlState, SiteState]:
    """Findings against a device go into the state, and take effect in the next cycle."""
    if snapshot.observing:
        state = replace(state, commands={})
    devices, now_s = assess(equipment, state, snapshot), snapshot.monotonic_s
    topology = estimate_topology(equipment, state.topology, devices, now_s)
    islanded = island_rules_apply(equipment, topology, now_s, applied=state.durable.islanded)
    supply, flowing = supply_of(topology, islanded=islanded), shows_flow(equipment, devices)
    just_lost = bool(topology.lost) and not (
        state.durable.islanded if state.topology.lost is None else state.topology.lost
    )
    known, records = on_this_clock(state, snapshot), {}
    for generator in devices.generators:
        record = count_hours(known.get(generator.name, NO_RECORD), generator, snapshot.now_s)
        records[generator.name] = note_transfer(record, generator, topology, snapshot, just_lost=just_lost)
    formers, lost = find_formers(equipment, devices, records, supply), lost_feeds(equipment, topology)

    # Whether the balance runs through the grid meters, rather than within an island.
    through_grid = supply is Supply.ON_GRID or (supply is Supply.IN_DOUBT and _seems_connected(flowing, formers))
    on_grid, following = supply is Supply.ON_GRID, formers.names
    if supply is Supply.IN_DOUBT and flowing is not Answer.YES:
        following |= {*equipment.grid_formers, *records}
    island = IslandCheck(devices=devices, contradictions=state.contradictions)
    if not through_grid and topology.connected.seen is not Answer.YES:
        island = check_island(state.contradictions, devices, following, state.load.usual_mw, snapshot)
        devices = island.devices
    load = with_supply(state.load, devices, snapshot)
    if formers.generators or load.formers_mw is not None:
        load = with_formers(state.load, load, formers.generators, now_s)
    check = cross_check(equipment, state.cross_check, devices, load, snapshot, on_grid=through_grid)
    if island.suspects:
        check = replace(check, suspects={**check.suspects, **island.suspects})
    served = on_grid
    if through_grid:
        load_mw = _on_grid_load_mw(equipment, load, devices, lost)
    elif topology.connected.seen is flowing is Answer.YES and load.load_mw is not None:
        load_mw = load.load_mw  # until the return is confirmed, neither balance can be trusted
    else:
        forming = _seen_forming(equipment, devices, formers)
        load_mw = island_load_mw(load, devices, forming, sum_is_false=island.sum_is_false)
        served = is_served(load, devices, forming) and not island.sum_is_false
    checked = through_grid and total_mw(devices.grid_meters or devices.load_meters) is not None
    load = with_load(load, load_mw, snapshot, equipment.grid.outage_delay_s, checked=checked)
    plan = None if snapshot.directives.paused else plan_in_force(snapshot.now_s, plan, next_plan)
    if load_mw is None and plan and not equipment.meter:
        load_mw = plan.dispatch.load_mw
    if served and load_mw is not None:
        load = with_served(load, load_mw)
    loads = [each for _, each in load.past_loads] or [load_mw or 0.0]
    mode = Mode.ISLAND if islanded else Mode.PLAN if plan and load_mw is not None else Mode.SAFE

    state = replace(
        state,
        durable=DurableState(islanded=islanded, generators=records),
        now_s=snapshot.now_s,
        monotonic_s=now_s,
        histories=record_readings(
            state, devices, snapshot, least_flow_mw(equipment), meter_must_move=on_grid or flowing is Answer.YES
        ),
        deliveries=track_deliveries(
            devices,
            snapshot,
            on_grid=on_grid,
            off_grid=supply is Supply.OFF_GRID,
            formers=following,
            stalled=load.stalled_mw is not None,
        ),
        cross_check=check,
        contradictions=island.contradictions,
        topology=topology,
        load=load,
        available_mw=estimate_available(state.available_mw, devices.inverters),
    )
    return state, SiteState(
        equipment=equipment,
        snapshot=snapshot,
        devices=devices,
        records=records,
        topology=topology,
        supply=supply,
        flowing=flowing,
        formers=formers,
        mode=mode,
        import_limit_mw=import_limit_mw(equipment, devices, topology),
        lost_feeds=tuple(lost),
        load_mw=load_mw,
        usual_load_mw=load.usual_mw or 0.0,
        recent_load=Span(min(loads), max(loads)),
        formers_respond=now_s - load.unanswered_s > UNANSWERED_FOR_S,
        load_meters_overread=load_meters_overread(load, devices),
        import_is_proven=is_conclusive(check, devices) and not has_unseen_feed(devices, lost),
        battery_trial_mw=check.sign.trial_mw if check.sign and supply is Supply.ON_GRID else None,
        available_mw=sum(state.available_mw.values()),
        plan=plan if mode is Mode.PLAN else None,
        next_plan=next_plan,
    )


def measured_flows(equipment: Equipment, state: ControlState, devices: DeviceStates) -> MeasuredFlows:
    grid_mw, load_mw = metered_flow_mw(devices, lost_feeds(equipment, state.topology)), total_mw(devices.load_meters)
    off_grid = supply_of(state.topology, islanded=state.durable.islanded) is Supply.OFF_GRID
    if load_mw is None and (off_grid or grid_mw is not None) and all(source.reading for source in devices.sources):
        load_mw = state.load.load_mw
    # An inverter that answers but gives no figure is asleep.
    inverters_seen = devices.inverters and all(inverter.reading for inverter in devices.inverters)
    return MeasuredFlows(
        grid_mw=grid_mw,
        renewable_mw=seen_mw(devices.inverters) if inverters_seen else None,
        battery_mw=total_mw(devices.batteries),
        generator_mw=total_mw(devices.generators),
        load_mw=load_mw,
        available_mw=sum(state.available_mw.values()) if state.available_mw else None,
    )


def _seems_connected(flowing: Answer, formers: Formers) -> bool:
    """A standby set that is on the bus outranks a flow, which a meter that lags still shows after a transfer."""
    on_bus = [generator for generator in formers.generators if is_on_bus(generator)]
    return (
        not any(each.standby for each in on_bus) if flowing is Answer.YES else flowing is Answer.UNKNOWN and not on_bus
    )


def _on_grid_load_mw(equipment: Equipment, load: LoadEstimate, devices: DeviceStates, lost: list[str]) -> float | None:
    grid_mw = metered_flow_mw(devices, lost)
    if grid_mw is None and total_mw(devices.load_meters) is None:
        # With one feed's meter silent, the others can still be held to their own limits.
        seen = [meter for meter in devices.grid_meters if meter.power_mw is not None]
        grid_mw = total_mw(seen) if all(meter.settings.import_limit_mw is not None for meter in seen) else None
    return connected_load_mw(load, devices, grid_mw, 2 * least_flow_mw(equipment))


def _seen_forming(equipment: Equipment, devices: DeviceStates, formers: Formers) -> list[Battery | Generator]:
    # In doubt a forming battery still has its setpoint, but off the grid it would follow the load regardless.
    batteries = [each for each in devices.batteries if each.healthy and each.name in equipment.grid_formers]
    return [*batteries, *formers.generators]
