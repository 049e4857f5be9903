"""What one cycle hands to the next. Start from `ControlState()`, or `ControlState(durable=...)` after a restart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from statistics import median

from controller.control.sharing import UNBOUNDED, Span
from controller.control.snapshot import Answer, BusFormer, Snapshot
from drivers.devices import Command, Reading

CLOCK_STEP_S = 1.0  # a smaller disagreement between the two clocks is jitter


class GeneratorPhase(StrEnum):
    IDLE = auto()
    STARTING = auto()
    WARMING = auto()
    LOADED = auto()
    UNLOADING = auto()
    COOLING = auto()


@dataclass(frozen=True, kw_only=True)
class GeneratorRecord:
    """Instants are on the wall clock, so that they mean the same after a restart."""

    phase: GeneratorPhase = GeneratorPhase.IDLE
    phase_since_s: float = 0.0
    started_s: float = 0.0
    stopped_s: float | None = None
    failed_starts: int = 0
    # By year, so that a clock that visits another year resets nothing.
    run_s_by_year: dict[int, float] = field(default_factory=dict)
    counted_until_s: float | None = None  # None while the engine stands
    still_warm: bool = False  # this start resumes a run whose request had lapsed, and the engine never stopped
    may_hold_transfer: bool = False  # the request may be all that keeps a transfer switch from going back
    transfers: int = 0  # how often the site has left a live utility just after a request to run
    transfers_site: bool = False  # a request to run took the site off the utility, so it is treated as standby


@dataclass(frozen=True, kw_only=True)
class DurableState:
    """The part to store whenever it changes: at a step of a sequence, and once a minute while an engine runs."""

    islanded: bool = False
    generators: dict[str, GeneratorRecord] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ReadingHistory:
    """What one device has reported lately. From here on, instants are monotonic."""

    usable: Reading | None = None  # its latest usable reading
    usable_s: float = -math.inf  # when that was taken
    interval_s: float = 0.0  # the longest that it has lately taken to give a new one
    running_s: float = -math.inf  # when an engine last reported that it runs
    has_varied: bool = False
    expected_change: float = 0.0  # how far a repeated reading should have moved, as a share of full scale
    overdue_since_s: float | None = None  # since when that has been too far
    charge_moved: float = 0.0  # how far a battery's state of charge should have moved since it last did
    contrary_steps: tuple[float, ...] = ()  # its latest steps, while each was about as expected but the other way


@dataclass(frozen=True, kw_only=True)
class Miss:
    """An unbroken time in which a device has given more than it was asked for, or less."""

    since_s: float
    too_much: bool
    departed: bool  # it had been following this very setpoint
    resend_s: float  # when its command is next written again
    resent: bool = False
    limits: Span | None = None  # the powers that it manages, once it has had time to respond


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What a device has been seen to give for what it was asked."""

    followed_mw: float = 0.0  # its power when it last followed
    miss: Miss | None = None
    limits: Span = UNBOUNDED  # from a miss that outlasted `follow_timeout`
    limited_until_s: float | None = None
    earlier_limits: Span = UNBOUNDED  # from its latest miss, however short, unless it has passed them since
    overwritten_until_s: float | None = None
    mirrored_s: float = 0.0  # for how long it has reported the opposite of its setpoint


@dataclass(frozen=True, kw_only=True)
class Suspicion:
    """Why a device's power reading is not used."""

    cause: str
    stuck: bool = False  # then nothing else that it reports is used either
    until_s: float


@dataclass(frozen=True, kw_only=True)
class Contradiction:
    """How often a source's reading has been false in the same way, in an island."""

    count: int
    latest_s: float
    gain: float = 0.0  # a dispatched source's reading over its setpoint


@dataclass(frozen=True, kw_only=True)
class SignCheck:
    """The batteries' latest move, followed until the grid meter must have shown it."""

    from_battery_mw: float
    from_load_mw: float
    battery_mw: float
    since_s: float  # they have kept this power
    trial_mw: float | None = None  # the most that they may give or take while a wrong response is put to the test
    reversed: bool = False


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """How the meters and the devices have agreed with each other."""

    suspects: Mapping[str, Suspicion] = field(default_factory=dict)
    attributed: bool = False  # the present disagreement has been traced to one device
    error_mw: float = 0.0  # by which the balance exceeds the load; zero while they agree
    since_s: float = 0.0  # when that last changed its sign
    agreed_mw: Mapping[str, float] = field(default_factory=dict)  # each device's power when they last agreed
    unchanged: Mapping[str, Reading] = field(default_factory=dict)  # the meters' readings that have not changed since
    metered: tuple[tuple[float, float], ...] = ()  # what the load meters have said lately: instant, MW
    grid_mw: float | None = None  # the grid meters' previous total
    gains: tuple[float, ...] = ()  # their latest responses to moves of the supply, while these were wrong
    negative_s: tuple[float, ...] = ()  # when charging has lately made the load negative
    sign: SignCheck | None = None


@dataclass(frozen=True, kw_only=True)
class DebouncedAnswer:
    """One question about the supply, followed over time."""

    seen: Answer = Answer.UNKNOWN  # by this cycle's evidence alone
    settled: Answer | None = None  # the latest answer that lasted; None just after a start
    pending: Answer | None = None  # as `seen`, but NO as soon as anything says so
    since_s: float = 0.0  # of the pending


@dataclass(frozen=True, kw_only=True)
class FeedFlows:
    """The latest cycle in which the meters of several feeds all gave a new reading, and the site imported."""

    at_s: float
    by_meter_mw: Mapping[str, float]
    load_mw: float


@dataclass(frozen=True, kw_only=True)
class TopologyEstimate:
    utility_live: DebouncedAnswer = DebouncedAnswer()
    connected: DebouncedAnswer = DebouncedAnswer()
    lost: bool | None = None  # whether the grid was last found gone or found there; None until either
    on_grid_since_s: float | None = None
    voltage_held: Span | None = None  # the first and the latest instant of an unbroken voltage at the grid meters
    dipped_s: float = -math.inf  # the latest instant at which they showed too little
    dead_feeds: Mapping[str, Span] = field(default_factory=dict)  # by meter, the first and the latest instant
    feed_flows: FeedFlows | None = None
    former: BusFormer = BusFormer.UNKNOWN
    former_since_s: float = 0.0
    formers_silent_s: float = -math.inf  # the latest instant at which all the configured ones were silent


@dataclass(frozen=True, kw_only=True)
class LoadEstimate:
    """The load as the balance gives it, with what is needed to see through a meter's lag."""

    load_mw: float | None = None
    sources: frozenset[str] = frozenset()  # the devices that are counted in the supply
    supply_mw: float | None = None  # their latest total
    recent: tuple[tuple[float, float], ...] = ()  # totals that the meter may still show: instant, MW
    formers_mw: float | None = None  # the part of the supply from generators that form an island
    relief: tuple[tuple[float, float], ...] = ()  # the part from other sets and batteries, lately: instant, MW
    unanswered: int = 0  # cycles in a row in which those did not make up for a fall of the rest; below 0, a rise
    unanswered_s: float = -math.inf  # when that was last more than chance
    stalled_mw: float | None = None  # the power that they had then, for as long as they have not left it
    highest_mw: float = 0.0  # that the meters have confirmed, or the model allows
    past_loads: tuple[tuple[float, float], ...] = ()  # the estimates of the last `outage_delay`
    served_mw: tuple[float, ...] = ()  # the latest estimates from cycles in which the whole load was seen to be served

    @property
    def usual_mw(self) -> float | None:
        """What to go by while the readings cannot show the load. A few false estimates do not move it."""
        return median(self.served_mw) if self.served_mw else None


@dataclass(frozen=True, kw_only=True)
class LimitTimers:
    passed_since_s: float | None = None  # the meter has been beyond a grid limit
    exhausted_since_s: float | None = None  # only less load could have held an import limit
    held_s: float = -math.inf  # when a limit last needed the devices although there was no plan


@dataclass(frozen=True, kw_only=True)
class ControlState:
    durable: DurableState = field(default_factory=DurableState)
    now_s: float | None = None  # the previous cycle's clocks
    monotonic_s: float | None = None
    commands: Mapping[str, Command] = field(default_factory=dict)  # what the previous cycle had written
    histories: Mapping[str, ReadingHistory] = field(default_factory=dict)
    deliveries: Mapping[str, Delivery] = field(default_factory=dict)
    cross_check: CrossCheck = CrossCheck()
    contradictions: Mapping[str, Contradiction] = field(default_factory=dict)
    topology: TopologyEstimate = TopologyEstimate()
    load: LoadEstimate = LoadEstimate()
    limits: LimitTimers = LimitTimers()
    available_mw: Mapping[str, float] = field(default_factory=dict)  # by inverter


def on_this_clock(state: ControlState, snapshot: Snapshot) -> dict[str, GeneratorRecord]:
    """The generators' records, moved along with any step of the wall clock so that their timers keep their length."""
    step_s = 0.0
    if state.now_s is not None and state.monotonic_s is not None:
        step_s = (snapshot.now_s - state.now_s) - (snapshot.monotonic_s - state.monotonic_s)

    if abs(step_s) <= CLOCK_STEP_S and state.now_s is not None and state.now_s <= snapshot.now_s:
        return state.durable.generators

    def moved(instant_s: float) -> float:
        # A step while the daemon was down cannot be measured, but nothing has happened in the future.
        return min(instant_s + (step_s if abs(step_s) > CLOCK_STEP_S else 0.0), snapshot.now_s)

    return {
        name: replace(
            record,
            phase_since_s=moved(record.phase_since_s),
            started_s=moved(record.started_s),
            stopped_s=None if record.stopped_s is None else moved(record.stopped_s),
            counted_until_s=None if record.counted_until_s is None else moved(record.counted_until_s),
        )
        for name, record in state.durable.generators.items()
    }
