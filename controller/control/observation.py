"""The first half of a cycle: from the readings to what is known about the site."""

from dataclasses import replace

from controller.control.cross_check import is_conclusive
from controller.control.delivery import track_deliveries
from controller.control.devices import NO_RECORD, DeviceStates, assess, seen_mw, total_mw
from controller.control.evidence import least_flow_mw, shows_flow
from controller.control.feeds import has_unseen_feed, import_limit_mw, lost_feeds, metered_flow_mw
from controller.control.history import record_readings
from controller.control.inverters import estimate_available
from controller.control.load import (
    load_meters_overread,
    with_served,
)
from controller.control.load_finding import BusState, find_load
from controller.control.plan import Plan
from controller.control.sequence import count_hours
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.site_state import SiteState, find_formers, plan_in_force
from controller.control.snapshot import Answer, MeasuredFlows, Mode, Snapshot
from controller.control.state import ControlState, DurableState, on_this_clock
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

    on_grid, following = supply is Supply.ON_GRID, formers.names
    if supply is Supply.IN_DOUBT and flowing is not Answer.YES:
        following |= {*equipment.grid_formers, *records}
    state = replace(state, topology=topology)
    found = find_load(equipment, state, devices, snapshot, BusState(supply, flowing, formers, following))
    devices, load, check, load_mw = found.devices, found.estimate, found.check, found.estimate.load_mw
    plan = None if snapshot.directives.paused else plan_in_force(snapshot.now_s, plan, next_plan)
    if load_mw is None and plan and not equipment.meter:
        load_mw = plan.dispatch.load_mw
    if found.served and load_mw is not None:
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
        contradictions=found.contradictions,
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
