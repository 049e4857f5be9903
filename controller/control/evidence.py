"""What each kind of reading says about the site's supply. To use a new kind, add a function to `EVIDENCE_SOURCES`."""

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from controller.control.delivery import FOLLOW_TOLERANCE
from controller.control.devices import Battery, DeviceStates, Generator, Meter
from controller.control.generators import is_on_bus
from controller.control.settings import Equipment
from controller.control.snapshot import Answer
from controller.control.ups import dead_bus_age_s
from drivers.devices import Run

LEAST_FLOW = 0.01  # of the connection or of the devices, whichever is smaller: less may be a meter's offset
MISSED_POLL_S = 0.5  # readings of one round are closer in age than this
DEAD_V = 50.0  # stands in for `min_voltage`, but proves less, since the meter may then sit on either side


class Question(Enum):
    UTILITY_LIVE = auto()
    CONNECTED = auto()


class Evidence(NamedTuple):
    """An UNKNOWN decides nothing, but it stops an earlier answer from being carried on."""

    question: Question
    answer: Answer
    age_s: float = 0.0  # infinite for one that only backs up another, and cannot confirm anything by lasting
    lags: bool = False  # it rests on the absence of flow, so it must also outlast the meter's lag and a trial import


def gather_evidence(equipment: Equipment, devices: DeviceStates) -> list[Evidence]:
    flowing = shows_flow(equipment, devices)
    return [evidence for source in EVIDENCE_SOURCES for evidence in source(equipment, devices, flowing)]


def least_flow_mw(equipment: Equipment) -> float:
    connection_mw = max(equipment.grid.import_limit_mw, equipment.grid.export_limit_mw)
    sizes = (connection_mw, sum([device.rating_mw for device in equipment.power_devices]))
    return LEAST_FLOW * min((size for size in sizes if size), default=0.0)


def shows_flow(equipment: Equipment, devices: DeviceStates) -> Answer:
    least_mw = least_flow_mw(equipment)
    flows = [_flow_mw(meter) for meter in devices.grid_meters]
    if sum(flow_mw or 0.0 for flow_mw in flows) > least_mw:
        return Answer.YES
    return Answer.NO if flows and None not in flows else Answer.UNKNOWN


def _flow_mw(meter: Meter) -> float | None:
    """Even a meter with a wrong sign or scale shows that something flows."""
    return None if meter.reading is None or meter.reported_mw is None else abs(meter.reported_mw)


def has_voltage(equipment: Equipment, meter: Meter) -> Answer:
    if meter.reading is None or meter.reading.voltage_v is None:
        return Answer.UNKNOWN
    return Answer.YES if meter.reading.voltage_v >= (equipment.grid.min_voltage_v or DEAD_V) else Answer.NO


def has_sensors(devices: DeviceStates) -> bool:
    return bool(devices.switches or devices.grid_meters)


def _switches(_: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    seen = [(switch.reading.closed, switch.age_s) for switch in devices.switches if switch.reading]
    if closed := [age_s for closed, age_s in seen if closed]:
        yield Evidence(Question.CONNECTED, Answer.YES, min(closed))
    elif seen and len(seen) == len(devices.switches):
        yield Evidence(Question.CONNECTED, Answer.NO, max(age_s for _, age_s in seen))


def _flow(equipment: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    """No flow proves nothing: the site's own sources may just cover its load."""
    if flowing is Answer.YES:
        age_s = max(devices.grid_meters, key=lambda meter: _flow_mw(meter) or 0.0).age_s
        yield from (Evidence(question, Answer.YES, age_s) for question in Question)
    elif flowing is Answer.UNKNOWN:
        yield Evidence(Question.CONNECTED, Answer.UNKNOWN)


def _voltage(equipment: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    """A live utility says nothing of the connection: a transfer switch may wait long before it goes back."""
    answers = [(has_voltage(equipment, meter), meter.age_s) for meter in devices.grid_meters]
    live = [age_s for answer, age_s in answers if answer is Answer.YES]
    dead = answers and all(answer is Answer.NO for answer, _ in answers)
    if equipment.grid.min_voltage_v is None:
        if dead:
            yield from (Evidence(question, Answer.UNKNOWN) for question in Question)
    elif live:
        yield Evidence(Question.UTILITY_LIVE, Answer.YES, min(live))
    elif dead:
        age_s = max(age_s for _, age_s in answers)
        yield Evidence(Question.UTILITY_LIVE, Answer.NO, age_s)
        if flowing is not Answer.YES and not any(each.reading and each.reading.closed for each in devices.switches):
            yield Evidence(Question.CONNECTED, Answer.NO, age_s)
    else:
        yield Evidence(Question.UTILITY_LIVE, Answer.UNKNOWN)


def _generators(equipment: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    """One that carries load unasked carries the site, unless it can run beside the grid and the meter shows that."""
    unasked = [
        generator
        for generator in devices.generators
        if is_on_bus(generator) and (generator.standby or not (generator.requested or flowing is Answer.YES))
    ]
    if unasked:
        yield Evidence(Question.CONNECTED, Answer.NO, min(generator.age_s for generator in unasked))
        # Together they outweigh a closed switch, which may be a breaker ahead of the transfer switch.
        if flowing is Answer.NO and any(generator.settings.operation != "parallel" for generator in unasked):
            yield Evidence(Question.CONNECTED, Answer.NO, math.inf)
    elif any(each.reading is None for each in devices.generators) or any(
        battery.reading is None for battery in devices.batteries if battery.name in equipment.grid_formers
    ):
        yield Evidence(Question.CONNECTED, Answer.UNKNOWN)
    elif not has_sensors(devices):  # nothing else could ever tell, so such a site is run as if connected
        yield Evidence(Question.CONNECTED, Answer.YES)


def _departures(equipment: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    """A device that can form the bus and has left its setpoint, while no flow shows, is following the load."""
    if devices.switches and not devices.grid_meters:
        return
    batteries = [battery for battery in devices.batteries if battery.name in equipment.grid_formers]
    if flowing is Answer.YES:  # a meter that has lost its power with the utility leaves its last flow in place
        newer = [each for each in batteries if all(m.age_s > each.age_s + MISSED_POLL_S for m in devices.grid_meters)]
        if ages_s := [each.age_s for each in newer if each.power_mw and follows_load(each, Answer.UNKNOWN)]:
            yield Evidence(Question.CONNECTED, Answer.NO, min(ages_s), lags=True)
        return
    # Against a closed switch, giving less than was asked for is more likely a derating, as it is with no meter.
    closed = any(switch.reading and switch.reading.closed for switch in devices.switches)
    shown = Answer.UNKNOWN if closed else flowing
    ages_s = [battery.age_s for battery in batteries if battery.power_mw and follows_load(battery, shown)]
    generators = [
        generator
        for generator in devices.generators
        if generator.requested
        and is_on_bus(generator)
        and not (closed and generator.settings.operation)  # it may only be on its ramp
        and follows_load(generator, flowing)
    ]
    if ages_s or generators:
        yield Evidence(Question.CONNECTED, Answer.NO, min(ages_s + [each.age_s for each in generators]), lags=True)
    if flowing is Answer.NO and any(generator.settings.operation is None for generator in generators):
        yield Evidence(Question.CONNECTED, Answer.NO, math.inf, lags=True)  # as for one that was not asked


def follows_load(source: Battery | Generator, flowing: Answer) -> bool:
    """Unless nothing is known to flow, only giving more than was asked for counts."""
    rating_mw, setpoint_mw = source.settings.rating_mw, source.last_setpoint_mw
    if isinstance(source.last_command, Run) and not (source.capabilities and source.capabilities.has_load_setpoint):
        setpoint_mw = rating_mw
    if setpoint_mw is None or source.power_mw is None:
        return False
    # One that is known to give less than it is asked for is held to what it gives.
    expected_mw = source.delivery.limits.clamp(setpoint_mw)
    if flowing is Answer.NO:
        return abs(source.power_mw - expected_mw) > FOLLOW_TOLERANCE * rating_mw
    return source.power_mw - max(expected_mw, 0.0) > FOLLOW_TOLERANCE * rating_mw


def _upses(equipment: Equipment, devices: DeviceStates, flowing: Answer) -> Iterator[Evidence]:
    """On battery they show a dead bus, and so a site that no live utility feeds."""
    if (age_s := dead_bus_age_s(devices.upses)) is not None:
        yield Evidence(Question.CONNECTED, Answer.NO, age_s)
        # A switch stays closed on a dead utility. But after a dip, a UPS is slower to return than the voltage.
        if flowing is not Answer.YES and all(has_voltage(equipment, m) is not Answer.YES for m in devices.grid_meters):
            yield Evidence(Question.CONNECTED, Answer.NO, math.inf)


# Each is also told whether power flows through the grid meters.
EVIDENCE_SOURCES: tuple[Callable[[Equipment, DeviceStates, Answer], Iterator[Evidence]], ...] = (
    _switches,
    _flow,
    _voltage,
    _generators,
    _departures,
    _upses,
)
