"""Which reading is behind a disagreement between the meters and the devices."""

import math
from collections.abc import Mapping, Sequence

from controller.control.devices import DeviceStates, Meter, Source
from controller.control.load import AGREEMENT
from controller.control.settings import InverterSettings, MeterSettings
from controller.control.sharing import Span
from controller.control.state import CrossCheck

REVERSED = "its sign may be reversed; if so, change its reverse_sign"
SLIPS: dict[float, str] = {
    -1.0: REVERSED,
    **{1 / factor: f"it may read {factor} times too high; check its scale" for factor in (10, 100, 1000)},
    **{factor: f"it may read {factor} times too low; check its scale" for factor in (10, 100, 1000)},
}
STUCK = "its reading is stuck"
WRONG_SCALE = "check its scale and its current transformers"
PARTIAL_METERING = 1.5  # up to this ratio, the likeliest cause is a load meter that misses part of the load
LEAST_LOAD = 0.2  # of the load before

Measuring = Meter | Source


def less_likely(devices: DeviceStates, metered_mw: float, excess_mw: float, model: Span | None) -> Sequence[Meter]:
    """Where the readings do not show which side is wrong."""
    balance_mw = metered_mw + excess_mw
    if metered_mw / PARTIAL_METERING <= balance_mw <= metered_mw * PARTIAL_METERING:
        return devices.load_meters
    balance_fits, meter_fits = _fits(model, balance_mw), _fits(model, metered_mw)
    if balance_fits == meter_fits:
        return (*devices.grid_meters, *devices.load_meters)
    return devices.load_meters if balance_fits else devices.grid_meters


def _fits(model: Span | None, load_mw: float) -> bool:
    return model is not None and (1 - AGREEMENT) * model.low <= load_mw <= (1 + AGREEMENT) * model.high


def behind_negative_load(devices: DeviceStates, *, on_grid: bool) -> tuple[Sequence[Measuring], str]:
    unasked = [each for each in devices.sources if (each.power_mw or 0.0) < 0 and not _at_setpoint(each)]
    if not on_grid:
        return unasked, f"it makes the load negative: {REVERSED}"
    if beyond := [each for each in unasked if each.delivery.miss and not each.delivery.miss.too_much]:
        return beyond, "it makes the load negative; check its sign and scale"
    meters = [each for each in devices.grid_meters if (each.reported_mw or 0.0) < 0] or devices.grid_meters
    return meters, "it makes the load negative; check its sign and scale, and that no source is left out"


def behind_mismatch(
    check: CrossCheck, devices: DeviceStates, excess_mw: float, tolerance_mw: float, model: Span | None
) -> tuple[Sequence[Measuring], str]:
    """The first explanation that fits one device alone."""
    meters = (*devices.grid_meters, *devices.load_meters)
    doubted: list[Measuring] = [*meters, *(source for source in devices.sources if not _at_setpoint(source))]

    def fitting(true_mw: Mapping[str, float]) -> list[Measuring]:
        return [
            device
            for device in doubted
            if device.name in true_mw
            and abs(excess_mw - into_balance_mw(device) + true_mw[device.name]) <= tolerance_mw
        ]

    def scaled(factor: float) -> list[Measuring]:
        return fitting(
            {
                each.name: factor * into_balance_mw(each)
                for each in doubted
                if factor > 0 or each not in devices.load_meters
            }
        )

    setpoints = {
        each.name: each.last_setpoint_mw for each in devices.sources if not isinstance(each.settings, InverterSettings)
    }
    metered_mw = check.metered[-1][1]
    vanished = metered_mw + excess_mw < LEAST_LOAD * metered_mw  # no data centre's load does, but a meter's flow can
    stuck = [
        each
        for each in (devices.grid_meters if vanished else meters)
        if each.history.has_varied and check.unchanged.get(each.name) == each.history.usable
    ]
    # One that has the wrong sign both ways matches its setpoint. It shows when it leaves its rest.
    backwards = [
        each
        for each in devices.batteries
        if abs(check.agreed_mw.get(each.name, math.inf)) < abs(into_balance_mw(each))
        and abs(excess_mw - 2 * into_balance_mw(each)) <= tolerance_mw / 2
    ]
    # A load meter that is far too high fits any grid meter that shows next to nothing, so it must also look wrong.
    as_before = abs(metered_mw + sum(check.agreed_mw.get(each.name, math.inf) for each in devices.load_meters))
    credible = excess_mw < 0 and (as_before <= tolerance_mw or _fits(model, metered_mw))
    slips = [(device, cause) for factor, cause in SLIPS.items() for device in scaled(factor)]
    slips = [(device, cause) for device, cause in slips if not (credible and device in devices.load_meters)]
    # A moderate rise at the grid meters alone is more likely a load that the load meters miss.
    rise = 0 < excess_mw < (PARTIAL_METERING - 1) * metered_mw
    jumped = [each for each in fitting(check.agreed_mw) if not (rise and each in devices.grid_meters)]
    explanations: list[tuple[Sequence[Measuring], str]] = [
        (scaled(-1.0), REVERSED),
        (fitting({name: mw for name, mw in setpoints.items() if mw is not None}), WRONG_SCALE),
        (stuck, STUCK),
        (backwards, REVERSED),
        (jumped, WRONG_SCALE),
        (list({device.name: device for device, _ in slips}.values()), slips[0][1] if slips else ""),
    ]
    for faulty, cause in explanations:
        if len(faulty) == 1:
            return faulty, f"the other readings contradict it: {cause}"
    return (), ""


def _at_setpoint(source: Source) -> bool:
    """A reading that matches the setpoint has been checked already."""
    held = source.last_setpoint_mw is not None and source.delivery.miss is None
    return held and not isinstance(source.settings, InverterSettings)


def into_balance_mw(device: Measuring) -> float:
    is_load = isinstance(device.settings, MeterSettings) and device.settings.role == "load"
    return -(device.reported_mw or 0.0) if is_load else device.reported_mw or 0.0
