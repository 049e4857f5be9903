"""Which generators may run, which should, and each one's share of the load."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

from controller.alarms import Alarm, AlarmKind
from controller.control.devices import Generator
from controller.control.sharing import Span, share
from controller.control.state import GeneratorPhase, GeneratorRecord
from drivers.devices import EngineState

RUNNING_LOAD = 0.02  # of the rating: proof of a running engine where no state is reported
MOTORING = 0.05  # of the rating: more than its own pumps and fans draw
FUEL_RESTART_MARGIN = 0.02  # a gauge that wobbles around the floor must not start and stop the engine

Records = Mapping[str, GeneratorRecord]


def carries_load(generator: Generator) -> bool:
    return (generator.power_mw or 0.0) > RUNNING_LOAD * generator.settings.rating_mw


def is_on_bus(generator: Generator) -> bool:
    """It carries load, or the bus drives it as a motor."""
    return carries_load(generator) or (generator.power_mw or 0.0) < -MOTORING * generator.settings.rating_mw


def engine(generator: Generator) -> EngineState | None:
    if (reading := generator.reading) is None:
        return None
    # Its power outranks its report, and one odd sample must not end a run that was asked for.
    if carries_load(generator) or (generator.requested and generator.ran_last_cycle and not reading.faulted):
        return EngineState.RUNNING
    return reading.engine or EngineState.STOPPED


def capacity_mw(generator: Generator) -> float:
    """Its rating, or what it has been found to give."""
    return Span(0.0, generator.settings.rating_mw).clamp(generator.delivery.limits.high)


def takes_load_setpoint(generator: Generator) -> bool:
    return generator.capabilities is not None and generator.capabilities.has_load_setpoint


def least_mw(generator: Generator) -> float:
    return generator.settings.min_load_mw if takes_load_setpoint(generator) else generator.settings.rating_mw


def year_of(instant_s: float) -> int:
    return datetime.fromtimestamp(instant_s, UTC).year


def hours_spent(generator: Generator, record: GeneratorRecord, now_s: float) -> bool:
    uncounted_s = 0.0 if record.counted_until_s is None else now_s - record.counted_until_s
    return record.run_s_by_year.get(year_of(now_s), 0.0) + uncounted_s >= generator.settings.yearly_run_cap_s


def fuel_low(generator: Generator, record: GeneratorRecord) -> bool:
    level = generator.reading.fuel_level if generator.reading else None
    margin = FUEL_RESTART_MARGIN if record.phase is GeneratorPhase.IDLE else 0.0
    return level is not None and level <= generator.settings.fuel_floor + margin


def out_of_starts(generator: Generator, record: GeneratorRecord) -> bool:
    return record.failed_starts >= generator.settings.max_failed_starts


def resting(generator: Generator, record: GeneratorRecord, at_s: float) -> bool:
    if record.phase is not GeneratorPhase.IDLE or record.stopped_s is None or engine(generator) is EngineState.RUNNING:
        return False
    return at_s < record.stopped_s + generator.settings.min_rest_s


def within_min_run(generator: Generator, record: GeneratorRecord, at_s: float) -> bool:
    return (
        record.phase in (GeneratorPhase.WARMING, GeneratorPhase.LOADED)
        and at_s < record.started_s + generator.settings.min_run_s
    )


def may_run(generator: Generator, record: GeneratorRecord, now_s: float, *, islanded: bool) -> bool:
    """The fuel floor and the hour cap exist to keep it ready for an outage, so an outage overrides them."""
    if not (generator.commandable and generator.healthy) or out_of_starts(generator, record):
        return False
    useless = generator.uncontrolled or not capacity_mw(generator)
    return islanded or not (useless or fuel_low(generator, record) or hours_spent(generator, record, now_s))


def commit(need_mw: float, candidates: Sequence[Generator], records: Records) -> set[str]:
    """As few as will cover the need: first those that run already, then the reliable, then the cheap."""

    def merit(generator: Generator) -> tuple[bool, int, bool, float]:
        record = records[generator.name]
        stands = engine(generator) is EngineState.STOPPED
        return record.phase is GeneratorPhase.IDLE, record.failed_starts, stands, generator.settings.fuel_price

    chosen = set()
    for generator in sorted(candidates, key=merit):
        if need_mw > 0:
            chosen.add(generator.name)
            need_mw -= capacity_mw(generator)
    return chosen


def possible_loads(generator: Generator) -> Span:
    return Span(0.0, Span(0.0, generator.settings.rating_mw).clamp(generator.delivers.high))


def load_span(generator: Generator, phase: GeneratorPhase, cycle_s: float) -> Span:
    """The loads that its ramp allows in this cycle. While unloading there is only one."""
    settings = generator.settings
    step_mw = settings.rating_mw * cycle_s / settings.ramp_time_s if settings.ramp_time_s else math.inf
    from_mw = (generator.power_mw or 0.0) if generator.last_setpoint_mw is None else generator.last_setpoint_mw
    possible = possible_loads(generator)
    from_mw = possible.clamp(from_mw)
    span = possible.narrowed_to(Span(from_mw - step_mw, from_mw + step_mw))
    return span if phase is GeneratorPhase.LOADED else Span(span.low, span.low)


def share_load(total_mw: float, generators: Sequence[Generator], spans: Sequence[Span]) -> list[float]:
    """First bring each to its minimum load, then share the rest by the room that each has left."""
    loads = [span.low for span in spans]
    at_min_load = [span.clamp(each.settings.min_load_mw) for each, span in zip(generators, spans, strict=True)]
    for ceilings in (at_min_load, [span.high for span in spans]):
        rooms = [ceiling - load for ceiling, load in zip(ceilings, loads, strict=True)]
        extras = share(total_mw - sum(loads), rooms, rooms)
        loads = [load + extra for load, extra in zip(loads, extras, strict=True)]
    return loads


def generator_alarms(generators: Sequence[Generator], records: Records, now_s: float) -> Iterator[Alarm]:
    for generator in generators:
        record, settings = records[generator.name], generator.settings
        if record.transfers_site and not settings.standby:
            message = 'asking it to run took the site off the utility, so it is only watched; set operation = "standby"'
            yield Alarm(AlarmKind.UNEXPECTED_TRANSFER, generator.name, message)
        if record.failed_starts:
            message = f"{record.failed_starts} of {settings.max_failed_starts} allowed starts have failed"
            if out_of_starts(generator, record):
                message += "; once it is repaired, lock it out and release it, or run it by hand"
            yield Alarm(AlarmKind.GENERATOR_START_FAILED, generator.name, message)
        if fuel_low(generator, record):
            message = f"its fuel is down to the floor of {settings.fuel_floor:.0%}, so it runs only in an island"
            yield Alarm(AlarmKind.GENERATOR_FUEL_LOW, generator.name, message)
        if hours_spent(generator, record, now_s) and not generator.standby:
            message = "it has run its hours for this year, so it runs only in an island"
            yield Alarm(AlarmKind.GENERATOR_HOURS_SPENT, generator.name, message)
