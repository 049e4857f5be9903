"""One generator's way from rest to load and back. Each step waits for its feedback, not for an assumed delay."""

from dataclasses import dataclass, replace

from controller.control.delivery import FOLLOW_TOLERANCE
from controller.control.devices import Generator
from controller.control.generators import engine, takes_load_setpoint, within_min_run, year_of
from controller.control.state import GeneratorPhase, GeneratorRecord
from drivers.devices import EngineState, Run
from drivers.units import HOUR_S

COUNT_EVERY_S = 60.0  # the run time is stored no more often than this
LONGEST_UNSEEN_RUN_S = 24 * HOUR_S  # a longer gap in the record is taken for a step of the clock


@dataclass(frozen=True, kw_only=True)
class GeneratorRequest:
    """What the site asks of a generator."""

    to_run: bool
    to_load: bool  # not yet, when it is only getting ready for the next slot
    to_stop_now: bool  # a limit outranks its minimum run time
    too_much: bool  # an island cannot take its output
    islanded: bool
    return_overdue: bool  # the site is still off a utility that has been live for a while
    may_be_needed: bool  # nothing proves that the site can do without it


def count_hours(record: GeneratorRecord, generator: Generator, now_s: float) -> GeneratorRecord:
    """Every run counts, whoever started it."""
    if generator.reading is None:
        return record
    turning = engine(generator) in (EngineState.RUNNING, EngineState.COOLING)
    if record.counted_until_s is None:
        return replace(record, counted_until_s=now_s) if turning else record
    run_s = min(now_s - record.counted_until_s, LONGEST_UNSEEN_RUN_S)
    if turning and run_s < COUNT_EVERY_S:
        return record
    year = year_of(now_s)
    # Found stopped after a gap, it most likely stopped when the gap began.
    counted_s = record.run_s_by_year.get(year, 0.0) + (run_s if turning else min(run_s, 2 * COUNT_EVERY_S))
    record = replace(record, run_s_by_year=record.run_s_by_year | {year: counted_s})
    return replace(record, counted_until_s=now_s) if turning else replace(record, counted_until_s=None, stopped_s=now_s)


def advance(record: GeneratorRecord, generator: Generator, call: GeneratorRequest, now_s: float) -> GeneratorRecord:
    if generator.held_by_operator or generator.settings.standby:
        return replace(record, phase=GeneratorPhase.IDLE, failed_starts=0)
    if generator.reading is None:
        return record  # without feedback there is no next step
    if record.transfers_site:  # it counts as cooling for as long as the request may still be in force
        return record if engine(generator) is EngineState.RUNNING else replace(record, phase=GeneratorPhase.IDLE)
    if record.may_hold_transfer and call.return_overdue and engine(generator) is EngineState.RUNNING:
        return record if record.phase is GeneratorPhase.IDLE else replace(record, phase=GeneratorPhase.IDLE)
    if record.phase is not GeneratorPhase.IDLE and _lost(record, generator, now_s):
        return _after_loss(record, generator, call, now_s)
    if _runs_by_itself(record, generator, now_s):
        record = replace(record, failed_starts=0)
    for _ in GeneratorPhase:  # steps that take no time pass within one cycle
        if (phase := _next_phase(record, generator, call, now_s)) is record.phase:
            break
        record = _enter(record, phase, now_s)
    return record


def hand_back(record: GeneratorRecord, generator: Generator, now_s: float, *, on_grid: bool) -> GeneratorRecord:
    """During a pause its request is withdrawn as soon as that is safe, which ends the run."""
    over = on_grid or engine(generator) is EngineState.STOPPED
    return _enter(record, GeneratorPhase.IDLE, now_s) if over and record.phase is not GeneratorPhase.IDLE else record


def _after_loss(record: GeneratorRecord, generator: Generator, call: GeneratorRequest, now_s: float) -> GeneratorRecord:
    """After a restart, a silence or another client's write the request has lapsed, and the engine is not at fault."""
    cooling = engine(generator) is EngineState.COOLING and generator.healthy
    under_way = record.phase is not GeneratorPhase.COOLING
    failed = under_way and isinstance(generator.last_command, Run) and not cooling
    if under_way and not failed and (call.to_run or (cooling and call.may_be_needed)):
        return replace(record, phase=GeneratorPhase.STARTING, phase_since_s=now_s, still_warm=cooling)
    idle = replace(_enter(record, GeneratorPhase.IDLE, now_s), failed_starts=record.failed_starts + failed)
    if failed and record.phase is not GeneratorPhase.STARTING and generator.healthy:
        # It stalled, or another client stopped it. An island never gives it up for that, and the grid not at once.
        if call.islanded:
            return replace(idle, failed_starts=min(idle.failed_starts, generator.settings.max_failed_starts - 1))
        return idle if record.failed_starts else replace(idle, stopped_s=None)
    return idle


def _runs_by_itself(record: GeneratorRecord, generator: Generator, now_s: float) -> bool:
    # An engine that comes up just after we gave up on it has not proved anything.
    long_since = record.stopped_s is None or now_s - record.stopped_s > generator.settings.start_timeout_s
    return record.phase is GeneratorPhase.IDLE and engine(generator) is EngineState.RUNNING and long_since


def _lost(record: GeneratorRecord, generator: Generator, now_s: float) -> bool:
    """Whether the start has failed, or the engine has stopped without being told to."""
    assert generator.reading
    running = engine(generator) is EngineState.RUNNING
    if record.phase is GeneratorPhase.STARTING:
        late = now_s - generator.age_s - record.phase_since_s >= generator.settings.start_timeout_s
        return not running and (late or bool(generator.reading.faulted))
    # Without a reported state, an engine with no load looks the same as one that stands.
    return not running and (generator.reading.engine is not None or not takes_load_setpoint(generator))


def _next_phase(record: GeneratorRecord, generator: Generator, call: GeneratorRequest, now_s: float) -> GeneratorPhase:
    settings, in_phase_s = generator.settings, now_s - record.phase_since_s
    may_be_needed = call.may_be_needed and not call.too_much
    stays = call.to_run or may_be_needed or (within_min_run(generator, record, now_s) and not call.to_stop_now)
    warm = call.islanded or now_s - record.started_s >= settings.warm_up_s
    match record.phase:
        case GeneratorPhase.IDLE if call.to_run:
            return GeneratorPhase.STARTING
        case GeneratorPhase.STARTING if engine(generator) is EngineState.RUNNING:
            return GeneratorPhase.WARMING
        case GeneratorPhase.STARTING if not stays:
            return GeneratorPhase.IDLE
        case GeneratorPhase.WARMING if not stays:
            return GeneratorPhase.COOLING
        case GeneratorPhase.WARMING if warm and (call.to_load or not call.to_run):
            return GeneratorPhase.LOADED
        case GeneratorPhase.LOADED if not stays:
            return GeneratorPhase.UNLOADING
        case GeneratorPhase.UNLOADING | GeneratorPhase.COOLING if call.to_load:
            return GeneratorPhase.LOADED if warm else GeneratorPhase.WARMING
        case GeneratorPhase.UNLOADING if may_be_needed and not _unloaded(generator):
            return GeneratorPhase.LOADED
        case GeneratorPhase.UNLOADING if _unloaded(generator):
            return GeneratorPhase.COOLING
        case GeneratorPhase.COOLING if not stays and (
            in_phase_s >= settings.cool_down_s or not takes_load_setpoint(generator)
        ):
            return GeneratorPhase.IDLE
    return record.phase


def _unloaded(generator: Generator) -> bool:
    """One with no load setpoint is unloaded and cooled by its own controller, once the request is withdrawn."""
    shed = (generator.power_mw or 0.0) <= FOLLOW_TOLERANCE * generator.settings.rating_mw or generator.uncontrolled
    return (generator.last_setpoint_mw == 0 and shed) or not takes_load_setpoint(generator)


def _enter(record: GeneratorRecord, phase: GeneratorPhase, now_s: float) -> GeneratorRecord:
    if phase is GeneratorPhase.WARMING and record.phase is GeneratorPhase.STARTING:
        record = replace(record, started_s=record.started_s if record.still_warm else now_s)
    elif phase is GeneratorPhase.UNLOADING:
        record = replace(record, failed_starts=0)  # not sooner, or a stalling engine would be tried for ever
    elif phase is GeneratorPhase.IDLE:
        record = replace(record, stopped_s=now_s)
    return replace(record, phase=phase, phase_since_s=now_s, still_warm=False)
