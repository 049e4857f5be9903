"""What each device gives for what it is asked. Only measured power shows that a command took effect.

A device that misses its setpoint is counted on for the power that it does give. The cycle does so once the device has
had time to respond; the plan, the choice of generators and the alarm follow after `follow_timeout`.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from controller.alarms import Alarm, AlarmKind
from controller.control.devices import NO_DELIVERY, DeviceStates, Generator, Source, seen_mw, total_mw
from controller.control.generators import RUNNING_LOAD, carries_load, engine, takes_load_setpoint
from controller.control.settings import InverterSettings
from controller.control.sharing import UNBOUNDED, Span
from controller.control.snapshot import Snapshot
from controller.control.state import Delivery, Miss
from drivers.devices import EngineState, Run, SetPower

FOLLOW_TOLERANCE = 0.05  # of the rating
RESPONSE_S = 5.0  # a working device has moved by then
LEAST_DERATING = 0.2  # of the rating: a former that seems full below this more likely reads too low
MIRROR_TOLERANCE = 0.25  # of the setpoint


def track_deliveries(
    devices: DeviceStates, snapshot: Snapshot, *, on_grid: bool, off_grid: bool, formers: Collection[str], stalled: bool
) -> dict[str, Delivery]:
    """`formers` are those that may be following the load, whatever their setpoint.

    `stalled` says that the generators among them have stopped making up for the other sources' moves.
    """
    expected = {each.name: None if each.name in formers else _around_setpoint(each) for each in devices.sources}
    for generator in devices.generators if on_grid or off_grid else ():
        if expected[generator.name] is None:
            expected[generator.name] = _without_setpoint(generator, devices, on_grid=on_grid)
    overloaded = [
        each
        for each in devices.sources
        if off_grid and each.name in formers and _overloaded(each, devices, stalled=stalled)
    ]
    deliveries = {source.name: _tracked(source, expected[source.name], snapshot) for source in devices.sources}
    return deliveries | {source.name: _at_its_limit(source, snapshot.monotonic_s) for source in overloaded}


def due_for_resend(devices: DeviceStates, deliveries: Mapping[str, Delivery]) -> frozenset[str]:
    """Another client may have overwritten the command, which the bus would otherwise never repeat."""
    return frozenset(
        source.name
        for source in devices.sources
        if (before := source.delivery.miss) and (now := deliveries[source.name].miss)
        if now.since_s == before.since_s and now.resend_s != before.resend_s
    )


def response_s(source: Source) -> float:
    return min(RESPONSE_S, source.settings.follow_timeout_s / 2)


def gives_its_rating(generator: Generator) -> bool:
    return (generator.power_mw or 0.0) >= (1 - FOLLOW_TOLERANCE) * generator.settings.rating_mw


def delivery_alarms(devices: DeviceStates) -> Iterator[Alarm]:
    for source in devices.sources:
        if source.uncontrolled:
            message = "its measured power did not follow its setpoint, so it is left to its own control"
        elif source.delivery.limited_until_s is not None:
            message = "it gives or takes less than it is asked to, and is counted on for what it does"
        elif source.delivery.overwritten_until_s is not None:
            message = "it lost its command and followed once that was sent again; another client may be writing to it"
        else:
            continue
        yield Alarm(AlarmKind.DEVICE_NOT_FOLLOWING, source.name, message)


def _around_setpoint(source: Source) -> Span | None:
    if (setpoint_mw := source.last_setpoint_mw) is None or not source.in_service:
        return None
    tolerance_mw = FOLLOW_TOLERANCE * source.settings.rating_mw
    is_limit = isinstance(source.settings, InverterSettings)
    return Span(-math.inf if is_limit else setpoint_mw - tolerance_mw, setpoint_mw + tolerance_mw)


def _without_setpoint(generator: Generator, devices: DeviceStates, *, on_grid: bool) -> Span | None:
    """Beside the grid it should give its rating. In an island it should share the load of any other former."""
    rating_mw = generator.settings.rating_mw
    if engine(generator) is not EngineState.RUNNING:
        return None
    if on_grid:
        asked = isinstance(generator.last_command, Run) and not takes_load_setpoint(generator)
        return Span((1 - FOLLOW_TOLERANCE) * rating_mw, math.inf) if asked else None
    loaded = any(carries_load(each) for each in devices.generators if each.last_setpoint_mw is None)
    stored_mw = sum(battery.power_mw or 0.0 for battery in devices.batteries)
    dark = not any(source.power_mw for source in devices.sources)
    needed = loaded or dark or stored_mw > FOLLOW_TOLERANCE * rating_mw
    return Span(RUNNING_LOAD * rating_mw, math.inf) if needed else None


def _overloaded(former: Source, devices: DeviceStates, *, stalled: bool) -> bool:
    """The island's sources give less than its load, and this one has not been seen to give more."""
    metered_mw, power_mw = total_mw(devices.load_meters), former.power_mw or 0.0
    tolerance_mw = FOLLOW_TOLERANCE * former.settings.rating_mw
    if not all(source.reading and not (source.alarm and source.healthy) for source in devices.sources):
        return False
    short = stalled if metered_mw is None else metered_mw - seen_mw(devices.sources) > tolerance_mw
    # Without the second test, a meter that reads too high would take the former's load away step by step.
    highest = former.delivery.limited_until_s is None or power_mw >= former.delivery.limits.high - tolerance_mw / 2
    derated = LEAST_DERATING * former.settings.rating_mw < power_mw < former.settings.rating_mw - tolerance_mw
    return short and highest and derated


def _at_its_limit(former: Source, now_s: float) -> Delivery:
    """Its protection will not wait for `follow_timeout`."""
    miss = former.delivery.miss or Miss(since_s=now_s, too_much=False, departed=False, resend_s=math.inf)
    if now_s - former.age_s - miss.since_s < response_s(former) / 2:
        return replace(former.delivery, miss=miss)
    limits = Span(former.delivery.limits.low, former.power_mw or 0.0)
    return replace(former.delivery, miss=miss, limits=limits, limited_until_s=now_s + former.settings.retry_after_s)


def _tracked(source: Source, expected: Span | None, snapshot: Snapshot) -> Delivery:
    if source.held_by_operator:
        return NO_DELIVERY
    delivery, power_mw = _unexpired(source.delivery, snapshot.monotonic_s), source.power_mw
    if _was_stopped(source):
        delivery = replace(delivery, overwritten_until_s=snapshot.monotonic_s + source.settings.retry_after_s)
    if expected is None or power_mw is None:
        return replace(delivery, miss=None, mirrored_s=0.0) if delivery.miss or delivery.mirrored_s else delivery
    if expected.clamp(power_mw) == power_mw:
        return _following(delivery, source, power_mw, snapshot.monotonic_s)
    too_much = power_mw > expected.high
    miss = delivery.miss
    if miss is None or miss.too_much != too_much:
        departed = miss is None and expected.clamp(delivery.followed_mw) == delivery.followed_mw
        now_s = snapshot.monotonic_s
        miss = Miss(since_s=now_s, too_much=too_much, departed=departed, resend_s=now_s + response_s(source))
    if _mirrors_setpoint(source, power_mw):  # the reading is in question, so it shows no limit of the device
        return replace(delivery, miss=miss, mirrored_s=delivery.mirrored_s + snapshot.cycle_s)
    return _missing(delivery, miss, source, power_mw, snapshot.monotonic_s)


def _was_stopped(source: Source) -> bool:
    """A set begins to cool down only when its request is withdrawn."""
    cooling = source.healthy and getattr(source.reading, "engine", None) is EngineState.COOLING
    return cooling and source.ran_last_cycle and isinstance(source.last_command, Run)


def _unexpired(delivery: Delivery, now_s: float) -> Delivery:
    if delivery.limited_until_s is not None and now_s >= delivery.limited_until_s:
        delivery = replace(delivery, limits=UNBOUNDED, limited_until_s=None)
    if delivery.overwritten_until_s is not None and now_s >= delivery.overwritten_until_s:
        delivery = replace(delivery, overwritten_until_s=None)
    return delivery


def _following(delivery: Delivery, source: Source, power_mw: float, now_s: float) -> Delivery:
    tolerance_mw, miss = FOLLOW_TOLERANCE * source.settings.rating_mw, delivery.miss
    recovered = abs(power_mw - delivery.limits.clamp(power_mw)) > tolerance_mw / 2
    earlier = miss.limits if miss and miss.limits else delivery.earlier_limits
    restored = miss and miss.departed and miss.resent and abs(power_mw - delivery.followed_mw) <= tolerance_mw
    return Delivery(
        followed_mw=power_mw,
        limits=UNBOUNDED if recovered else delivery.limits,
        limited_until_s=None if recovered else delivery.limited_until_s,
        earlier_limits=UNBOUNDED if abs(power_mw - earlier.clamp(power_mw)) > tolerance_mw / 2 else earlier,
        overwritten_until_s=now_s + source.settings.retry_after_s
        if restored and miss and miss.resend_s - miss.since_s <= 3 * response_s(source)
        else delivery.overwritten_until_s,
        mirrored_s=delivery.mirrored_s if abs(power_mw) <= tolerance_mw else 0.0,
    )


def _missing(delivery: Delivery, miss: Miss, source: Source, power_mw: float, now_s: float) -> Delivery:
    settings, lasted_s = source.settings, now_s - source.age_s - miss.since_s
    if now_s >= miss.resend_s:  # ever more rarely, since the command may be kept in flash
        miss = replace(miss, resent=True, resend_s=now_s + min(now_s - miss.since_s, settings.retry_after_s))
    # What it draws for itself, or a meter's offset, is no sign that it cannot rest.
    given_mw = power_mw if abs(power_mw) > FOLLOW_TOLERANCE * settings.rating_mw / 2 else 0.0
    known = delivery.limits
    limits = Span(given_mw, max(known.high, given_mw)) if miss.too_much else Span(min(known.low, given_mw), given_mw)
    if lasted_s >= response_s(source):
        miss = replace(miss, limits=limits)
    # Others make up for a miss, which ends it. So the same one again is taken as lasting, or the site would hunt.
    earlier_mw = delivery.earlier_limits.low if miss.too_much else delivery.earlier_limits.high
    again = lasted_s >= response_s(source) and abs(given_mw - earlier_mw) <= FOLLOW_TOLERANCE * settings.rating_mw / 2
    if lasted_s < settings.follow_timeout_s and not again:
        return replace(delivery, miss=miss)
    return replace(delivery, miss=miss, limits=limits, limited_until_s=now_s + settings.retry_after_s)


def _mirrors_setpoint(source: Source, power_mw: float) -> bool:
    """A slow battery that is still at its earlier power does not count."""
    setpoint_mw = source.last_setpoint_mw or 0.0
    moved = abs(power_mw - source.delivery.followed_mw) > FOLLOW_TOLERANCE * source.settings.rating_mw
    opposite = abs(power_mw + setpoint_mw) < MIRROR_TOLERANCE * abs(setpoint_mw)
    return isinstance(source.last_command, SetPower | Run) and moved and opposite
