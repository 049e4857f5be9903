"""SunSpec points as readings. Points are named as `emsd probe` prints them, such as "701.W"."""

from collections.abc import Iterable, Mapping

from drivers.devices import BatteryReading, InverterReading, Kind, MeterReading, Reading
from drivers.driver import share
from drivers.modbus.errors import NonsenseError
from drivers.sunspec.models import INVERTERS, METERS, STORAGE, Value

Values = Mapping[str, Value]

THROTTLED, FAULT = 5, 7  # in models 101 to 113; 701 counts from one lower
LOCAL = 1
STORAGE_ERROR = 2  # 713.Sta
BATTERY_FAULT = 99  # 802.State
DISCHARGING, CHARGING = 3, 4  # 802.ChaSt
DC_INPUTS_MODEL = 160
RATINGS = ("702.WMax", "121.WMax", "702.WMaxRtg", "120.WRtg")  # percentages refer to the setting, if there is one

DEFINING_MODELS = {Kind.METER: METERS, Kind.INVERTER: INVERTERS, Kind.BATTERY: STORAGE}

_MEASURED = {
    Kind.METER: ("W", "PhV", "PhVphA", "Hz", "TotWhImp", "TotWhExp"),
    Kind.INVERTER: ("W", "Hz", "WH", "St", "InvSt"),
}
_BATTERY_POINTS = (
    *("713.SoC", "713.WHRtg", "713.Sta", "124.ChaState", "124.WChaMax", "120.WHRtg"),
    *(f"702.W{way}RteMax{rating}" for way in ("Cha", "DisCha") for rating in ("", "Rtg")),
    *(f"802.{name}" for name in ("SoC", "W", "WHRtg", "WChaRteMax", "WDisChaRteMax", "State", "LocRemCtl")),
    *("802.V", "802.AChaMax", "802.ADisChaMax", "802.ChaSt"),
)
_DC_INPUTS = tuple(f"{DC_INPUTS_MODEL}.module[{index}].{name}" for index in range(1, 9) for name in ("IDStr", "DCW"))


def wanted_points(kind: Kind, model_ids: Iterable[int]) -> list[str]:
    """The points that `to_reading` uses, where a device has them."""
    present = set(model_ids)
    measuring = Kind.METER if kind is Kind.METER else Kind.INVERTER
    best = [model for model in DEFINING_MODELS[measuring] if model in present][:1]
    measured = [f"{model}.{name}" for model in best for name in _MEASURED[measuring]]
    if kind is Kind.METER:
        return measured
    inputs = _DC_INPUTS if present.intersection(STORAGE) else ()
    return [*measured, *RATINGS, "715.LocRemCtl", *inputs, *(_BATTERY_POINTS if kind is Kind.BATTERY else ())]


def to_reading(kind: Kind, values: Values) -> Reading:
    if kind is Kind.METER:
        return _meter(values)
    return _inverter(values) if kind is Kind.INVERTER else _battery(values)


def first(values: Values, *names: str) -> float | None:
    """The first of these points that is implemented."""
    return next((value for name in names if isinstance(value := values.get(name), float)), None)


def rating(values: Values, *names: str) -> float | None:
    """Some devices report 0 for a rating that they don't know."""
    return next((value for name in names if (value := first(values, name))), None)


def _of(values: Values, models: Iterable[int], *names: str) -> float | None:
    return first(values, *(f"{model}.{name}" for model in models for name in names))


def _meter(values: Values) -> MeterReading:
    return MeterReading(
        power_w=_of(values, METERS, "W"),
        voltage_v=_of(values, METERS, "PhV", "PhVphA"),
        frequency_hz=_of(values, METERS, "Hz"),
        imported_wh=_of(values, METERS, "TotWhImp"),
        exported_wh=_of(values, METERS, "TotWhExp"),
    )


def _inverter_state(values: Values) -> float | None:
    if (state := first(values, "701.InvSt")) is not None:
        return state + 1
    state = _of(values, (model for model in INVERTERS if model != 701), "St")
    # A Fronius Datamanager that has lost its inverter sends this. A real fault keeps the energy counter.
    if state == FAULT and not any(_of(values, INVERTERS, name) for name in ("W", "Hz", "WH")):
        raise NonsenseError("the inverter's registers are all zero")
    return state


def _equals(value: float | None, code: int) -> bool | None:
    return None if value is None else value == code


def _inverter(values: Values) -> InverterReading:
    state = _inverter_state(values)
    power_w = _of(values, INVERTERS, "W")
    # A hybrid's AC power includes the battery's, which the site must not count twice.
    battery_w = _battery_input(values)
    return InverterReading(
        power_w=power_w if power_w is None or battery_w is None else power_w - battery_w,
        rated_w=rating(values, *RATINGS),
        throttled=_equals(state, THROTTLED),
        local_mode=_equals(first(values, "715.LocRemCtl"), LOCAL),
        faulted=_equals(state, FAULT),
    )


def _battery(values: Values) -> BatteryReading:
    state_of_charge = share(first(values, "713.SoC", "802.SoC", "124.ChaState"))
    faults = (
        _equals(_inverter_state(values), FAULT),
        _equals(first(values, "713.Sta"), STORAGE_ERROR),
        _equals(first(values, "802.State"), BATTERY_FAULT),
    )
    return BatteryReading(
        power_w=_battery_power(values, has_battery=state_of_charge is not None),
        state_of_charge=state_of_charge,
        max_charge_w=_battery_limit(values, "Cha"),
        max_discharge_w=_battery_limit(values, "DisCha"),
        capacity_wh=rating(values, "713.WHRtg", "802.WHRtg", "120.WHRtg"),
        local_mode=_equals(first(values, "715.LocRemCtl", "802.LocRemCtl"), LOCAL),
        faulted=None if faults == (None, None, None) else any(faults),
    )


def _battery_power(values: Values, *, has_battery: bool) -> float | None:
    candidates = (
        _battery_input(values),
        first(values, "701.W"),
        _bank_power(values),
        _of(values, INVERTERS, "W") if has_battery else None,  # SMA advertises storage on plain solar inverters
    )
    return next((power_w for power_w in candidates if power_w is not None), None)


def _battery_input(values: Values) -> float | None:
    """A Fronius hybrid lists its battery as two DC inputs, labelled "StCha 3" and "StDisCha 4"."""
    inputs = {
        label.lower().rstrip(" 0123456789"): first(values, name.replace("IDStr", "DCW"))
        for name, label in values.items()
        if isinstance(label, str)
    }
    charge_w, discharge_w = inputs.get("stcha"), inputs.get("stdischa")
    return None if charge_w is None and discharge_w is None else (discharge_w or 0) - (charge_w or 0)


def _bank_power(values: Values) -> float | None:
    """Model 802 leaves the sign of its power open, so the charge status settles it where it can."""
    power_w, status = first(values, "802.W"), first(values, "802.ChaSt")
    if power_w and status in (CHARGING, DISCHARGING):
        return -abs(power_w) if status == CHARGING else abs(power_w)
    return power_w


def _battery_limit(values: Values, way: str) -> float | None:
    volts, amperes = rating(values, "802.V"), first(values, f"802.A{way}Max")
    limits = (
        first(values, f"702.W{way}RteMax"),
        rating(values, f"702.W{way}RteMaxRtg"),
        rating(values, f"802.W{way}RteMax"),
        first(values, "124.WChaMax"),
        volts * amperes if volts is not None and amperes is not None else None,
    )
    return min((limit for limit in limits if limit is not None), default=None)
