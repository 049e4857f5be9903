"""The import limit of a site with several feeds, each with its own grid meter."""

from collections.abc import Collection

from controller.control.devices import DeviceStates, seen_mw, total_mw
from controller.control.evidence import least_flow_mw
from controller.control.settings import Equipment
from controller.control.state import TopologyEstimate

IDLE_SHARE = 0.1  # feeds that carry less say too little of the site's import


def lost_feeds(equipment: Equipment, topology: TopologyEstimate) -> list[str]:
    """Those that have been dead for `outage_delay`."""
    delay_s = equipment.grid.outage_delay_s
    return [name for name, period in topology.dead_feeds.items() if period.high - period.low >= delay_s]


def feed_capacity_mw(equipment: Equipment, without: Collection[str]) -> float:
    """The site's limit, or what its remaining feeds may carry if that is less."""
    site_mw = equipment.grid.import_limit_mw
    limits = [meter.import_limit_mw for meter in equipment.grid_meters if meter.name not in without]
    return min(site_mw, sum(limit or 0.0 for limit in limits)) if limits and None not in limits else site_mw


def import_limit_mw(equipment: Equipment, devices: DeviceStates, topology: TopologyEstimate) -> float:
    """Also low enough that the fullest feed keeps its own limit, if the feeds go on sharing as they do now."""
    if all(meter.settings.import_limit_mw is None for meter in devices.grid_meters):
        return equipment.grid.import_limit_mw
    lost = lost_feeds(equipment, topology)
    flow_mw, load_mw = seen_mw(devices.grid_meters), total_mw(devices.load_meters)
    # A silent feed may be a dead one, so its capacity is not counted on unless it is seen to carry something.
    silent = {meter.name for meter in devices.grid_meters if meter.power_mw is None}.difference(lost)
    unseen_mw = max(load_mw - seen_mw(devices.sources) - flow_mw, 0.0) if silent and load_mw is not None else 0.0
    limit_mw = min(feed_capacity_mw(equipment, {*lost, *silent}) + unseen_mw, feed_capacity_mw(equipment, lost))
    if has_unseen_feed(devices, lost) and (flows := topology.feed_flows):
        # The load is then known only by the feeds that are seen, so they are held to their share of the site's limit.
        seen_share = 1 - sum(flows.by_meter_mw.get(name, 0.0) for name in silent) / sum(flows.by_meter_mw.values())
        limit_mw = min(limit_mw, seen_share * equipment.grid.import_limit_mw) if seen_share > IDLE_SHARE else limit_mw
    for meter in devices.grid_meters:
        own_mw, power_mw = meter.settings.import_limit_mw, meter.power_mw or 0.0
        if own_mw is not None and flow_mw > 0 and power_mw > least_flow_mw(equipment):
            limit_mw = min(limit_mw, (flow_mw + unseen_mw) * own_mw / power_mw)
    return limit_mw


def has_unseen_feed(devices: DeviceStates, lost: Collection[str]) -> bool:
    """Whether a feed may carry power that neither its own meter nor a load meter shows."""
    return total_mw(devices.load_meters) is None and any(
        meter.power_mw is None and meter.name not in lost for meter in devices.grid_meters
    )


def metered_flow_mw(devices: DeviceStates, lost: Collection[str]) -> float | None:
    """The flow from the grid. A dead feed carries nothing, whether or not its meter answers."""
    return total_mw(meter for meter in devices.grid_meters if meter.name not in lost or meter.power_mw is not None)
