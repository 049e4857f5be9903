"""Meters, devices and the load check each other. A power reading that the others contradict is named and not used.

With a load meter, the balance must match it. Without one, the balance must not be negative, and the grid meter must
answer a move of the supply with an equal and opposite one.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from controller.control.attribution import (
    REVERSED,
    SLIPS,
    STUCK,
    WRONG_SCALE,
    Measuring,
    behind_mismatch,
    behind_negative_load,
    into_balance_mw,
    less_likely,
)
from controller.control.delivery import response_s
from controller.control.devices import (
    PLAUSIBLE_OVERLOAD,
    DeviceStates,
    Meter,
    Source,
    seen_mw,
    site_size_mw,
    stale_after_s,
)
from controller.control.evidence import least_flow_mw
from controller.control.load import AGREEMENT, explained_loads, lowest_load_mw, window_s
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.sign_check import check_sign
from controller.control.snapshot import Snapshot
from controller.control.state import CrossCheck, LoadEstimate, Suspicion
from drivers.units import WATTS_PER_MW

METER_RETRY_S = 600.0  # unless a load meter clears it sooner
PLAUSIBLE_GAIN = Span(-0.5, 1.5)  # a meter that averages answers a move with less than all of it
WRONG_GAINS = 3  # in a row and alike, since the load can move at the same time by chance
BEYOND_JITTER = 0.001  # of a state of charge
RECURRENCE_S = 120.0
LEAST_MOVE = 5  # times the least flow


def cross_check(
    equipment: Equipment,
    before: CrossCheck,
    devices: DeviceStates,
    load: LoadEstimate,
    snapshot: Snapshot,
    *,
    on_grid: bool,
) -> CrossCheck:
    """Off the grid the supply may really differ from the load, so only a reversed sign can be told."""
    now_s, noise_mw = snapshot.monotonic_s, 2 * least_flow_mw(equipment)
    suspects = {
        name: suspicion
        for name, suspicion in before.suspects.items()
        if now_s < suspicion.until_s and name not in snapshot.locked_out
    }
    mirrored = [source for source in devices.sources if source.delivery.mirrored_s > response_s(source)]
    suspects |= suspect(mirrored, f"it reports the opposite of its setpoint: {REVERSED}", now_s)
    contrary = [battery for battery in devices.batteries if _runs_backwards(battery.history.contrary_steps)]
    if contrary:  # it was behind any disagreement that a meter has been blamed for, and has spoilt the sign check
        guessed = () if before.attributed else [meter.name for meter in (*devices.grid_meters, *devices.load_meters)]
        suspects = {name: each for name, each in suspects.items() if name not in guessed}
        cause = f"its state of charge moves against its power: {REVERSED}"
        return CrossCheck(suspects=suspects | suspect(contrary, cause, now_s), attributed=True)
    # Released, such a device reads zero, which is plausible at any scale.
    beyond = [source for source in devices.sources if source.reading is None and _overstates(source, snapshot)]
    suspects |= suspect(beyond, "it reports many times its setpoint; check its scale", now_s)
    # Such a meter comes back into range whenever the flow is small, and would then drive the devices out of it again.
    off_scale = [meter for meter in devices.grid_meters if _is_off_scale(meter, equipment, snapshot)]
    suspects |= suspect(off_scale, f"it reports more than the site can carry: {WRONG_SCALE}", now_s)
    meters = (*devices.grid_meters, *devices.load_meters)
    grid_mw = _reported_mw(devices.grid_meters) if on_grid else 0.0
    all_seen = all(source.reading for source in devices.sources)
    if grid_mw is None or not (all_seen or on_grid):
        return CrossCheck(suspects=suspects, attributed=before.attributed)

    # A source without a reading may make up any difference from the load meter, but the other checks still hold.
    metered_mw, span_s = _reported_mw(devices.load_meters) if all_seen else None, window_s(devices, snapshot)
    metered = [entry for entry in before.metered if entry[0] >= now_s - span_s]
    metered = [] if metered_mw is None else [*metered, (now_s, metered_mw)]
    tolerance_mw = noise_mw + AGREEMENT * abs(metered_mw or 0.0)
    loads = [load_mw for _, load_mw in metered]
    least_mw = min(loads, default=lowest_load_mw(devices))
    allowed = Span(least_mw - tolerance_mw, max(loads, default=math.inf) + tolerance_mw)
    error_mw = allowed.distance_to(explained_loads(load, grid_mw))
    unchanged = (error_mw > 0) == (before.error_mw > 0) and (error_mw < 0) == (before.error_mw < 0)
    check = replace(
        before,
        suspects=suspects,
        error_mw=error_mw,
        since_s=before.since_s if unchanged and before.grid_mw is not None else now_s,
        metered=tuple(metered),
        grid_mw=grid_mw,
        unchanged={
            each.name: held
            for each in meters
            if (held := before.unchanged.get(each.name)) and held == each.history.usable
        },
    )
    lasted = now_s - check.since_s > span_s + snapshot.cycle_s
    excess_mw = grid_mw + (load.supply_mw or 0.0) - (metered_mw or 0.0)
    if on_grid and metered_mw is None:
        check = _sign_checked(check, devices, excess_mw, span_s, LEAST_MOVE * noise_mw / 2, now_s)
        # A disagreement ends the charging that brought it out, so it comes back rather than lasts.
        if error_mw and not unchanged and seen_mw(devices.batteries) < -noise_mw:
            earlier = (at_s for at_s in check.negative_s if now_s - at_s < RECURRENCE_S)
            check = replace(check, negative_s=(*earlier, now_s))
            lasted = len(check.negative_s) >= WRONG_GAINS
    else:
        check = replace(check, sign=None)
    if error_mw:
        return _attributed(check, devices, excess_mw, tolerance_mw, snapshot, on_grid=on_grid) if lasted else check
    if metered_mw is None:
        return _gain_checked(check, before, devices, load, LEAST_MOVE * noise_mw / 2, now_s) if on_grid else check
    if abs(excess_mw) > tolerance_mw:
        return check
    cleared = {meter.name for meter in meters if lasted and abs(meter.reported_mw or 0.0) > tolerance_mw}
    return replace(
        check,
        suspects={name: suspicion for name, suspicion in suspects.items() if name not in cleared},
        agreed_mw={device.name: into_balance_mw(device) for device in (*meters, *devices.sources)},
        unchanged={meter.name: meter.history.usable for meter in meters if meter.history.usable},
    )


def is_conclusive(check: CrossCheck, devices: DeviceStates) -> bool:
    """The wrong meter may have been blamed, so a disagreement counts as settled only if the higher load is believed."""
    showing_more = devices.grid_meters if check.error_mw > 0 else devices.load_meters
    blamed = any(meter.name in check.suspects for meter in showing_more)
    return not check.error_mw or (bool(check.suspects) and not blamed)


def _attributed(
    check: CrossCheck,
    devices: DeviceStates,
    excess_mw: float,
    tolerance_mw: float,
    snapshot: Snapshot,
    *,
    on_grid: bool,
) -> CrossCheck:
    now_s = snapshot.monotonic_s
    meters = (*(devices.grid_meters if on_grid else ()), *devices.load_meters)
    known = {meter.name: check.suspects[meter.name] for meter in meters if meter.name in check.suspects}
    if known and (check.attributed or not on_grid):
        renewed = {name: replace(each, until_s=now_s + METER_RETRY_S) for name, each in known.items()}
        return replace(check, suspects={**check.suspects, **renewed})
    if not check.metered:
        faulty, cause = behind_negative_load(devices, on_grid=on_grid)
    elif on_grid:
        faulty, cause = behind_mismatch(check, devices, excess_mw, tolerance_mw, snapshot.modelled_load)
    else:
        faulty = [each for each in devices.sources if abs(excess_mw - 2 * (each.power_mw or 0.0)) <= tolerance_mw]
        cause = f"the load meter contradicts it: {REVERSED}"
    attributed = bool(faulty)
    if not attributed and on_grid:
        faulty = less_likely(devices, check.metered[-1][1], excess_mw, snapshot.modelled_load)
        cause = "the load meter differs from the grid meter plus the devices; check the sign and scale of each"
    others = {name: suspicion for name, suspicion in check.suspects.items() if name not in known}
    return replace(check, suspects=others | suspect(faulty, cause, now_s), attributed=attributed)


def _sign_checked(
    check: CrossCheck, devices: DeviceStates, load_mw: float, settle_s: float, least_mw: float, now_s: float
) -> CrossCheck:
    sign = check_sign(check.sign, seen_mw(devices.batteries), load_mw, now_s, settle_s=settle_s, least_mw=least_mw)
    if not sign.reversed:
        return replace(check, sign=sign)
    faulty: Sequence[Measuring]
    if load_mw - 2 * seen_mw(devices.grid_meters) < -least_mw:  # a reversed meter would mean a negative load
        faulty = [battery for battery in devices.batteries if battery.last_setpoint_mw]
        cause = f"the grid meter moves with it: {REVERSED}"
    else:
        faulty, cause = devices.grid_meters, "it moves with the batteries; check its reverse_sign, and theirs"
    return replace(check, sign=None, attributed=True, suspects={**check.suspects, **suspect(faulty, cause, now_s)})


def _runs_backwards(steps: Sequence[float]) -> bool:
    return len(steps) >= WRONG_GAINS and sum(steps) >= BEYOND_JITTER


def _overstates(source: Source, snapshot: Snapshot) -> bool:
    sample, setpoint_mw = snapshot.samples.get(source.name), source.last_setpoint_mw
    if sample is None or not setpoint_mw:
        return False
    ratio = (getattr(sample.reading, "power_w", None) or 0.0) / WATTS_PER_MW / setpoint_mw
    return any(abs(ratio * factor - 1) <= AGREEMENT for factor in SLIPS if 0 < factor < 1)


def _is_off_scale(meter: Meter, equipment: Equipment, snapshot: Snapshot) -> bool:
    """For too long to be bridged, and by no more than a slip of one decimal place."""
    sample = snapshot.samples.get(meter.name)
    if meter.reading or sample is None or sample.age_s > stale_after_s(meter.settings, snapshot):
        return False
    power_mw: float = abs(getattr(sample.reading, "power_w", None) or 0.0) / WATTS_PER_MW
    size_mw = site_size_mw(equipment)
    return PLAUSIBLE_OVERLOAD * size_mw < power_mw <= 10 * size_mw


def _gain_checked(
    check: CrossCheck, before: CrossCheck, devices: DeviceStates, load: LoadEstimate, least_mw: float, now_s: float
) -> CrossCheck:
    if before.grid_mw is None or check.grid_mw is None or abs(check.grid_mw - before.grid_mw) < least_mw:
        return check
    move_mw = max(((load.supply_mw or 0.0) - total for _, total in load.recent), key=abs)
    if abs(move_mw) < least_mw:
        return check
    gain = (before.grid_mw - check.grid_mw) / move_mw
    if PLAUSIBLE_GAIN.clamp(gain) == gain or any(source.delivery.miss for source in devices.sources):
        return replace(check, gains=())
    gains = (*(earlier for earlier in check.gains if abs(earlier - gain) <= AGREEMENT * abs(gain)), gain)
    if len(gains) < WRONG_GAINS:
        return replace(check, gains=gains)
    cause = f"it moves with the supply: {REVERSED}" if gain < 0 else f"it moves more than the supply: {WRONG_SCALE}"
    return replace(
        check, gains=(), attributed=True, suspects={**check.suspects, **suspect(devices.grid_meters, cause, now_s)}
    )


def suspect(devices: Iterable[Measuring], cause: str, now_s: float) -> dict[str, Suspicion]:
    return {
        device.name: Suspicion(
            cause=cause,
            stuck=cause.endswith(STUCK),
            until_s=now_s + getattr(device.settings, "retry_after_s", METER_RETRY_S),
        )
        for device in devices
    }


def _reported_mw(meters: Sequence[Meter]) -> float | None:
    powers = [meter.reported_mw for meter in meters]
    return sum(power or 0.0 for power in powers) if powers and None not in powers else None
