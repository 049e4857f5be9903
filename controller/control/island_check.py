"""Off the grid, the load is known only as the sum of the sources' readings, so a false one would feed on itself.

The check against the grid meter is gone, and the generators' protection will not wait for a slow one. So each reading
is tested as it comes: a dispatched source's against the formers' response, and a former's against what is possible.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from controller.alarms import Alarm, AlarmKind
from controller.control.cross_check import RECURRENCE_S, WRONG_GAINS, suspect
from controller.control.delivery import FOLLOW_TOLERANCE
from controller.control.devices import (
    PLAUSIBLE_OVERLOAD,
    Battery,
    DeviceState,
    DeviceStates,
    Generator,
    Source,
    seen_mw,
)
from controller.control.island_load import regulates
from controller.control.settings import GeneratorSettings
from controller.control.sharing import Span
from controller.control.snapshot import Snapshot
from controller.control.state import Contradiction, Suspicion
from drivers.units import WATTS_PER_MW

LASTING_OVERLOAD = 1.25  # times its rating: no source gives more from one reading to the next
LATE_GAIN = Span(0.6, 1.6)
CLOSE_FIT = 0.2  # of the miss
CONTRADICTED = (
    "what forms the bus shows that it follows its setpoint, but its reading does not; check its sign and scale"
)
IMPOSSIBLE = "it forms the bus, and reports a power that it cannot have; check its sign and scale"

AnySource = TypeVar("AnySource", bound=DeviceState[Any, Any])
Contradictions = Mapping[str, Contradiction]


@dataclass(frozen=True, kw_only=True)
class IslandCheck:
    devices: DeviceStates  # with the setpoint in place of a dispatched source's false power
    contradictions: Contradictions
    sum_is_false: bool = False  # the readings say nothing of the load in this cycle
    suspects: Mapping[str, Suspicion] = field(default_factory=dict)


def check_island(
    before: Contradictions, devices: DeviceStates, formers: Collection[str], load_mw: float | None, snapshot: Snapshot
) -> IslandCheck:
    """`formers` are those that may be following the load, and `load_mw` is what that is expected to be."""
    now_s = snapshot.monotonic_s
    sources: tuple[Battery | Generator, ...] = (*devices.batteries, *devices.generators)
    forming = [source for source in sources if source.name in formers and source.healthy]
    dispatched = [each for each in sources if each.name not in formers and each.healthy and _miss_mw(each) is not None]
    cleared = {source.name for source in dispatched if _shows_setpoint(source)}
    known = {
        name: each for name, each in before.items() if now_s - each.latest_s < RECURRENCE_S and name not in cleared
    }

    def is_named(name: str) -> bool:
        return name in known and known[name].count >= WRONG_GAINS

    misread, sum_mw = set(), seen_mw(devices.sources)
    for source in dispatched:
        if _is_misread(source, 0.0 if load_mw is None else sum_mw - load_mw, forming, distrusted=is_named(source.name)):
            misread.add(source.name)
            sum_mw -= _miss_mw(source) or 0.0
            if (gain := _wrong_gain(source)) is not None:
                known[source.name] = _counted(known.get(source.name), now_s, gain)
    impossible = [former for former in forming if _is_impossible(former, forming, sum_mw, devices, snapshot)]
    known |= {former.name: _counted(known.get(former.name), now_s) for former in impossible}

    def corrected(source: AnySource) -> AnySource:
        if source.name not in misread:
            return source
        alarm = Alarm(AlarmKind.DEVICE_IMPLAUSIBLE, source.name, CONTRADICTED) if is_named(source.name) else None
        return replace(source, power_mw=source.last_setpoint_mw, alarm=source.alarm or alarm)

    if misread:
        batteries, generators = tuple(map(corrected, devices.batteries)), tuple(map(corrected, devices.generators))
        devices = replace(devices, batteries=batteries, generators=generators)
    bridged = any(former.alarm for former in forming)  # an earlier reading stands in
    negative = sum_mw < 0 and all(inverter.reading for inverter in devices.inverters)
    return IslandCheck(
        devices=devices,
        contradictions=known,
        sum_is_false=bool(impossible) or bridged or negative,
        suspects=suspect((each for each in impossible if is_named(each.name)), IMPOSSIBLE, now_s),
    )


def _wrong_gain(source: Source) -> float | None:
    """A reading that is only late is as useless for the moment, but it does not keep one ratio to the setpoint."""
    if source.alarm or not source.has_news or not source.last_setpoint_mw:
        return None
    gain = (source.power_mw or 0.0) / source.last_setpoint_mw
    return None if LATE_GAIN.clamp(gain) == gain else gain


def _counted(before: Contradiction | None, now_s: float, gain: float = 0.0) -> Contradiction:
    alike = before is not None and abs(gain - before.gain) <= FOLLOW_TOLERANCE * abs(gain)
    return Contradiction(count=before.count + 1 if before and alike else 1, latest_s=now_s, gain=gain)


def _miss_mw(source: Source) -> float | None:
    power_mw, setpoint_mw = source.power_mw, source.last_setpoint_mw
    return None if power_mw is None or setpoint_mw is None else power_mw - setpoint_mw


def _shows_setpoint(source: Source) -> bool:
    """At rest, any sign and scale would."""
    tolerance_mw = FOLLOW_TOLERANCE * source.settings.rating_mw
    return not source.alarm and abs(_miss_mw(source) or 0.0) <= tolerance_mw < abs(source.last_setpoint_mw or 0.0) / 2


def _is_misread(source: Source, rise_mw: float, forming: Sequence[Battery | Generator], *, distrusted: bool) -> bool:
    """The formers make up for a real miss, which leaves the sum as it was. `rise_mw` is how far that has moved."""
    miss_mw, setpoint_mw, power_mw = _miss_mw(source) or 0.0, source.last_setpoint_mw or 0.0, source.power_mw or 0.0
    if source.alarm:  # an earlier reading stands in, from before the latest setpoints
        return True
    if abs(miss_mw) <= FOLLOW_TOLERANCE * source.settings.rating_mw:
        return False
    if distrusted:
        return True
    if Span(min(setpoint_mw, 0.0), max(setpoint_mw, 0.0)).clamp(power_mw) != power_mw:
        return abs(rise_mw - miss_mw) < abs(rise_mw)
    # Too little is far more often true, and formers at the end of their range could not make up for it.
    return abs(rise_mw - miss_mw) < CLOSE_FIT * abs(miss_mw) and regulates(forming)


def _is_impossible(
    former: Source, forming: Sequence[Source], sum_mw: float, devices: DeviceStates, snapshot: Snapshot
) -> bool:
    """A set that is driven by the bus rightly reads negative, but not while another former has to supply it."""
    latest_w = getattr(snapshot.samples[former.name].reading, "power_w", None) or 0.0
    loading = latest_w / WATTS_PER_MW / former.settings.rating_mw
    if not -PLAUSIBLE_OVERLOAD <= loading <= LASTING_OVERLOAD:
        return True
    if loading >= -FOLLOW_TOLERANCE:
        return False
    supplied = any((each.power_mw or 0.0) > FOLLOW_TOLERANCE * each.settings.rating_mw for each in forming)
    load_is_negative = sum_mw < 0 and all(source.reading for source in devices.sources)
    return load_is_negative or (supplied and isinstance(former.settings, GeneratorSettings))
