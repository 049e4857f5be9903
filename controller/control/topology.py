"""From the evidence to three answers: whether the utility is live, the site connected, and what forms its bus.

Doubt takes effect at once. Any other change must last for `outage_delay`, so that one odd sample decides nothing.
"""

from collections.abc import Sequence
from enum import Enum, auto

from controller.control.devices import DeviceStates, Meter, seen_mw
from controller.control.evidence import Evidence, Question, gather_evidence, has_sensors, has_voltage, least_flow_mw
from controller.control.generators import carries_load
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.snapshot import Answer, BusFormer, Topology
from controller.control.state import DebouncedAnswer, FeedFlows, TopologyEstimate

YES, NO, UNKNOWN = Answer.YES, Answer.NO, Answer.UNKNOWN
LOADED_FEEDS = 20  # times the least flow: at this import, even a small share would show
TAKEOVER_S = 15.0  # later than this, a rise on the other feeds is more likely one of the load


class Supply(Enum):
    """Which rules the dispatch follows."""

    ON_GRID = auto()  # proven to be connected to a live utility
    IN_DOUBT = auto()  # it must be safe either way
    OFF_GRID = auto()  # found to be an island, and not yet proven to be back


def estimate_topology(
    equipment: Equipment, before: TopologyEstimate, devices: DeviceStates, now_s: float
) -> TopologyEstimate:
    evidence, delay_s = gather_evidence(equipment, devices), equipment.grid.outage_delay_s
    about = {question: [each for each in evidence if each.question is question] for question in Question}
    denials = [each for each in about[Question.CONNECTED] if each.answer is NO]
    lag_s = devices.lag_s + delay_s if denials and all(each.lags for each in denials) else 0.0
    # With no evidence an answer stands, but a connection that has been in doubt must be proved anew.
    doubted = before.connected.seen is not YES or before.utility_live.pending is NO
    standing = UNKNOWN if doubted and before.connected.settled is YES else before.connected.settled
    connected = _updated(before.connected, about[Question.CONNECTED], standing, now_s, delay_s + lag_s)
    # Where no voltage is measured, only the connection shows the utility.
    inferred = YES if connected.seen is YES else UNKNOWN
    utility_live = _updated(before.utility_live, about[Question.UTILITY_LIVE], inferred, now_s, delay_s)
    on_grid = all(answer.seen is YES and answer.settled is YES for answer in (connected, utility_live))
    live_s = [now_s - meter.age_s for meter in devices.grid_meters if has_voltage(equipment, meter) is YES]
    former = BusFormer.UTILITY if on_grid else _island_former(equipment, devices, connected, utility_live)
    formers_answer = any(each.reading for each in devices.sources if each.name in equipment.grid_formers)
    return TopologyEstimate(
        utility_live=utility_live,
        connected=connected,
        lost=True if NO in (connected.settled, utility_live.settled) else False if on_grid else before.lost,
        on_grid_since_s=(now_s if before.on_grid_since_s is None else before.on_grid_since_s) if on_grid else None,
        voltage_held=_extended(before.voltage_held, max(live_s)) if live_s else None,
        dipped_s=now_s if utility_live.pending is NO else before.dipped_s,
        dead_feeds=_dead_feeds(equipment, before, devices, now_s),
        feed_flows=_feed_flows(equipment, devices, now_s) or before.feed_flows,
        former=former,
        former_since_s=before.former_since_s if former is before.former else now_s,
        formers_silent_s=now_s if equipment.grid_formers and not formers_answer else before.formers_silent_s,
    )


def island_rules_apply(equipment: Equipment, topology: TopologyEstimate, now_s: float, *, applied: bool) -> bool:
    """From a confirmed loss of the grid until it has been back for `stable_time`."""
    if NO in (topology.connected.settled, topology.utility_live.settled):
        return True
    since_s = topology.on_grid_since_s
    return applied and (since_s is None or now_s - since_s < equipment.grid.stable_time_s)


def supply_of(topology: TopologyEstimate, *, islanded: bool) -> Supply:
    if topology.on_grid_since_s is not None:
        return Supply.ON_GRID
    return Supply.OFF_GRID if islanded and topology.lost is not False else Supply.IN_DOUBT


def topology_of(topology: TopologyEstimate, devices: DeviceStates) -> Topology:
    if topology.former is BusFormer.UTILITY and not has_sensors(devices):
        return Topology()  # an assumption, which is not shown as knowledge
    return Topology(
        utility_live=_shown(topology.utility_live), connected=_shown(topology.connected), bus_former=topology.former
    )


def read_topology(equipment: Equipment, devices: DeviceStates) -> Topology:
    """From one round of readings, taken at its word."""
    at_once = equipment.model_copy(update={"grid": equipment.grid.model_copy(update={"outage_delay_s": 0.0})})
    return topology_of(estimate_topology(at_once, TopologyEstimate(), devices, 0.0), devices)


def _shown(answer: DebouncedAnswer) -> Answer:
    return NO if answer.settled is NO else YES if answer.seen is YES and answer.settled is YES else UNKNOWN


def _updated(
    before: DebouncedAnswer, evidence: Sequence[Evidence], otherwise: Answer | None, now_s: float, delay_s: float
) -> DebouncedAnswer:
    """`otherwise` is the answer if there is no evidence at all."""
    answers = [each.answer for each in evidence]
    affirmations, denials = answers.count(YES), answers.count(NO)
    if denials:  # any one denial is enough for doubt, but it takes more denials than affirmations to settle it
        seen, pending = NO if denials > affirmations else UNKNOWN, NO
    else:
        seen = pending = YES if affirmations else UNKNOWN if evidence else otherwise or UNKNOWN
    # By the time of the reading, since a device that falls silent leaves its last sample in place for a while.
    taken_s = now_s - min((each.age_s for each in evidence if each.answer is pending), default=0.0)
    since_s = before.since_s if pending is before.pending else taken_s
    lasted = taken_s - since_s >= delay_s or (before.settled is None and seen is YES)
    return DebouncedAnswer(seen=seen, settled=seen if lasted else before.settled, pending=pending, since_s=since_s)


def _island_former(equipment: Equipment, devices: DeviceStates, *answers: DebouncedAnswer) -> BusFormer:
    if not any(answer.settled is NO for answer in answers):
        return BusFormer.UNKNOWN
    formers = equipment.grid_formers
    generators = [each for each in devices.generators if each.name in formers or each.standby or not each.requested]
    batteries = [battery for battery in devices.batteries if battery.name in formers]
    if any(carries_load(generator) for generator in generators):
        return BusFormer.GENERATOR
    if any(battery.healthy for battery in batteries):
        return BusFormer.BATTERY
    if any(carries_load(generator) for generator in devices.generators):
        return BusFormer.GENERATOR
    unseen = any(each.reading is None for each in generators) or any(each.reading is None for each in batteries)
    return BusFormer.UNKNOWN if unseen else BusFormer.NONE


def _dead_feeds(equipment: Equipment, before: TopologyEstimate, devices: DeviceStates, now_s: float) -> dict[str, Span]:
    """A feed stays dead while its meter is silent, since the meter may have lost its power too."""
    dead, least_mw = {}, least_flow_mw(equipment)
    loaded = seen_mw(devices.grid_meters) > LOADED_FEEDS * least_mw
    for meter in devices.grid_meters if len(devices.grid_meters) > 1 else ():
        voltage, known = has_voltage(equipment, meter), before.dead_feeds.get(meter.name)
        # Where no voltage is measured, a dead feed shows only by leaving the load to the others.
        left_out = voltage is UNKNOWN and meter.power_mw is not None and (known is not None or loaded)
        if (voltage is NO or left_out) and abs(meter.power_mw or 0.0) <= least_mw:
            dead[meter.name] = _extended(known, now_s - meter.age_s)
        elif meter.reading is None and known:
            dead[meter.name] = known
        elif meter.reading is None and (flows := before.feed_flows) and _left_its_load(meter, flows, devices, now_s):
            dead[meter.name] = Span(flows.at_s, now_s)
    return dead


def _left_its_load(silent: Meter, flows: FeedFlows, devices: DeviceStates, now_s: float) -> bool:
    """Whether the other feeds took over its flow as it fell silent."""
    missing_mw = flows.load_mw - seen_mw((*devices.grid_meters, *devices.sources))
    own_mw = flows.by_meter_mw.get(silent.name, 0.0)
    rise_mw = seen_mw(devices.grid_meters) - (sum(flows.by_meter_mw.values()) - own_mw)  # the sources may take a part
    return now_s - flows.at_s <= TAKEOVER_S and abs(missing_mw) < own_mw / 3 < rise_mw


def _feed_flows(equipment: Equipment, devices: DeviceStates, now_s: float) -> FeedFlows | None:
    meters = devices.grid_meters
    if len(meters) < 2 or not all(meter.has_news and meter.power_mw is not None for meter in meters):
        return None
    if seen_mw(meters) <= LOADED_FEEDS * least_flow_mw(equipment):
        return None
    by_meter_mw = {meter.name: max(meter.power_mw or 0.0, 0.0) for meter in meters}
    return FeedFlows(at_s=now_s, by_meter_mw=by_meter_mw, load_mw=seen_mw((*meters, *devices.sources)))


def _extended(period: Span | None, until_s: float) -> Span:
    return Span(period.low if period else until_s, until_s)
