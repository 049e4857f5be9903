"""What each kind of device reports and what it can be told, whoever made it.

Power is in watts and positive into the site's bus: import, generation, discharge. A load meter is the one
exception: it reads consumption as positive. What a device doesn't report is None, never 0.
"""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    METER = "meter"
    INVERTER = "inverter"
    BATTERY = "battery"
    GENERATOR = "generator"
    SWITCH = "switch"


class EngineState(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    COOLING = "cooling"


@dataclass(frozen=True, kw_only=True)
class MeterReading:
    power_w: float | None = None
    voltage_v: float | None = None
    frequency_hz: float | None = None
    imported_wh: float | None = None
    exported_wh: float | None = None


@dataclass(frozen=True, kw_only=True)
class InverterReading:
    power_w: float | None = None
    rated_w: float | None = None
    throttled: bool | None = None
    local_mode: bool | None = None
    faulted: bool | None = None


@dataclass(frozen=True, kw_only=True)
class BatteryReading:
    power_w: float | None = None
    state_of_charge: float | None = None  # 0 to 1
    max_charge_w: float | None = None  # the battery's own live limits, both positive
    max_discharge_w: float | None = None
    capacity_wh: float | None = None
    local_mode: bool | None = None
    faulted: bool | None = None


@dataclass(frozen=True, kw_only=True)
class GeneratorReading:
    power_w: float | None = None
    engine: EngineState | None = None
    fuel_level: float | None = None  # 0 to 1
    run_time_s: float | None = None
    local_mode: bool | None = None  # any mode but automatic
    faulted: bool | None = None


@dataclass(frozen=True, kw_only=True)
class SwitchReading:
    closed: bool | None = None  # a breaker or transfer switch that connects the site to the grid


Reading = MeterReading | InverterReading | BatteryReading | GeneratorReading | SwitchReading


@dataclass(frozen=True)
class Sample:
    """A device's latest reading, and how long ago it was taken."""

    reading: Reading
    age_s: float


@dataclass(frozen=True)
class LimitOutput:
    """Curtail an inverter."""

    limit_w: float


@dataclass(frozen=True)
class SetPower:
    """Make a battery discharge (positive) or charge (negative)."""

    power_w: float


@dataclass(frozen=True)
class Run:
    """Ask a generator to run. The load is ignored where the generator has no load setpoint."""

    load_w: float | None  # None for a generator that forms the grid, and so must follow the load


@dataclass(frozen=True)
class Release:
    """Hand a device back to its own control. For a generator this withdraws the request to run."""


Command = LimitOutput | SetPower | Run | Release

SETPOINT_COMMANDS: dict[Kind, type[LimitOutput | SetPower | Run]] = {
    Kind.INVERTER: LimitOutput,
    Kind.BATTERY: SetPower,
    Kind.GENERATOR: Run,
}


def setpoint_w(command: Command) -> float | None:
    match command:
        case LimitOutput(watts) | SetPower(watts) | Run(watts):
            return watts
    return None


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    controllable: bool = False  # an inverter can be throttled, a battery takes a setpoint, a generator can be started
    has_load_setpoint: bool = False  # generators only
    has_revert_timer: bool = False  # a command lapses by itself unless it is refreshed


class Outcome(StrEnum):
    APPLIED = "applied"  # acknowledged, now or earlier; only measured power shows that it took effect
    REFUSED = "refused"
    TIMED_OUT = "timed_out"


@dataclass(frozen=True)
class WriteResult:
    outcome: Outcome
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Health:
    online: bool  # the latest exchange worked
    error: str = ""  # why it didn't
    read_failures: int = 0  # since the start
    write_failures: int = 0  # refused or unanswered
    last_write: WriteResult | None = None  # of the latest command that was seen through, even after its budget
