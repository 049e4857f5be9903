"""This cycle's load, from whichever balance holds now, after the readings have been checked against each other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.control.cross_check import cross_check
from controller.control.devices import Battery, DeviceStates, Generator, seen_mw, total_mw
from controller.control.evidence import least_flow_mw
from controller.control.feeds import lost_feeds, metered_flow_mw
from controller.control.generators import is_on_bus
from controller.control.island_check import Contradictions, IslandCheck, check_island
from controller.control.island_load import damped_mw, is_served, island_load_mw, with_formers
from controller.control.load import connected_load_mw, with_load, with_supply
from controller.control.settings import Equipment
from controller.control.site_state import Formers
from controller.control.snapshot import Answer, Snapshot
from controller.control.state import ControlState, CrossCheck, LoadEstimate
from controller.control.topology import Supply


class BusState(NamedTuple):
    supply: Supply
    flowing: Answer  # through the grid meters
    formers: Formers
    following: frozenset[str]  # the sources that may be following the load, whatever their setpoint


@dataclass(frozen=True, kw_only=True)
class FoundLoad:
    estimate: LoadEstimate
    served: bool  # nothing can be short, so the estimate is the whole load
    devices: DeviceStates  # as far as they are believed
    check: CrossCheck
    contradictions: Contradictions


def find_load(
    equipment: Equipment, state: ControlState, devices: DeviceStates, snapshot: Snapshot, bus: BusState
) -> FoundLoad:
    """`state` has this cycle's topology."""
    formers, connected = bus.formers, state.topology.connected.seen
    through_grid = bus.supply is Supply.ON_GRID or (bus.supply is Supply.IN_DOUBT and _seems_connected(bus))
    island = IslandCheck(devices=devices, contradictions=state.contradictions)
    if not through_grid and connected is not Answer.YES:
        meter_agreed = state.cross_check.metered and not state.cross_check.error_mw
        expected_mw = (total_mw(devices.load_meters) if meter_agreed else None) or state.load.usual_mw
        island = check_island(state.contradictions, devices, bus.following, expected_mw, snapshot)
        devices = island.devices
    load = with_supply(state.load, devices, snapshot)
    if formers.generators or load.formers_mw is not None:
        load = with_formers(state.load, load, formers.generators, seen_mw(devices.inverters), snapshot)
    check = cross_check(equipment, state.cross_check, devices, load, snapshot, on_grid=through_grid)
    if island.suspects:
        check = replace(check, suspects={**check.suspects, **island.suspects})

    served = bus.supply is Supply.ON_GRID
    if through_grid:
        load_mw = _on_grid_load_mw(equipment, load, devices, lost_feeds(equipment, state.topology))
        if load_mw is None and any(meter.name in check.suspects for meter in devices.grid_meters):
            load = replace(load, served_mw=())  # they rest on that meter
    elif connected is bus.flowing is Answer.YES and load.load_mw is not None:
        load_mw = load.load_mw  # until the return is confirmed, neither balance can be trusted
    else:
        forming = _seen_forming(equipment, devices, formers)
        load_mw = island_load_mw(load, devices, forming, sum_is_false=island.sum_is_false)
        served = is_served(load, devices, forming) and not island.sum_is_false
        if formers.generators and not island.sum_is_false:
            load_mw = damped_mw(load, load_mw, served=served)
    checked = through_grid and total_mw(devices.grid_meters or devices.load_meters) is not None
    load = with_load(load, load_mw, snapshot, equipment.grid.outage_delay_s, checked=checked)
    return FoundLoad(estimate=load, served=served, devices=devices, check=check, contradictions=island.contradictions)


def _seems_connected(bus: BusState) -> bool:
    """A standby set that is on the bus outranks a flow, which a meter that lags still shows after a transfer."""
    on_bus = [generator for generator in bus.formers.generators if is_on_bus(generator)]
    if bus.flowing is Answer.YES:
        return not any(generator.standby for generator in on_bus)
    return bus.flowing is Answer.UNKNOWN and not on_bus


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
