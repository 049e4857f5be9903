"""What the inverters could give, and each one's share of a limit.

An inverter at its limit shows only that at least that much is available.
"""

import math
from collections.abc import Mapping, Sequence

from controller.control.devices import Inverter
from controller.control.sharing import Span, fill_level
from controller.control.snapshot import Snapshot
from drivers.devices import Command, LimitOutput, Release
from drivers.units import WATTS_PER_MW

# All are shares of the rating.
AT_LIMIT = 0.01  # an output this close to the limit is held by it; some limits are set in whole percent
PROBE = 0.05  # how much more a curtailed inverter may have
COARSE_STEP = 0.1
DEADBAND = 0.005  # a limit is not raised by less, to spare the device and the log


def output_mw(inverter: Inverter) -> float:
    return max(inverter.power_mw or 0.0, 0.0)


def last_output_mw(inverter: Inverter, snapshot: Snapshot) -> float:
    """However old or odd the reading. It is only ever a reason for caution."""
    sample = snapshot.samples.get(inverter.name)
    power_mw = (getattr(sample.reading, "power_w", None) or 0.0) / WATTS_PER_MW if sample else 0.0
    return Span(0.0, inverter.settings.rating_mw).clamp(power_mw) if math.isfinite(power_mw) else 0.0


def is_curtailed(inverter: Inverter) -> bool:
    limit_mw, rating_mw = inverter.last_setpoint_mw, inverter.settings.rating_mw
    if isinstance(inverter.last_command, Release):
        limit_mw = inverter.settings.fallback_limit_mw
    if limit_mw is None or limit_mw >= rating_mw or inverter.power_mw is None:
        return False
    return inverter.power_mw >= limit_mw - AT_LIMIT * rating_mw


def headroom_mw(inverters: Sequence[Inverter]) -> float:
    """The room to keep above the output. Without it, more sun could never show, and steady sun would look curtailed."""
    if not any(output_mw(inverter) or is_curtailed(inverter) for inverter in inverters):
        return 0.0
    return sum(_headroom_mw(inverter, PROBE if is_curtailed(inverter) else 2 * AT_LIMIT) for inverter in inverters)


def _headroom_mw(inverter: Inverter, share_of_rating: float) -> float:
    rating_mw = inverter.settings.rating_mw
    return Span(0.0, share_of_rating * rating_mw).clamp(rating_mw - output_mw(inverter))


def estimate_available(previous_mw: Mapping[str, float], inverters: Sequence[Inverter]) -> dict[str, float]:
    """While one is curtailed, keep its last free output, but always expect a little more than it is allowed."""
    return {
        inverter.name: max(output_mw(inverter) + _headroom_mw(inverter, PROBE), previous_mw.get(inverter.name, 0.0))
        if is_curtailed(inverter) and inverter.in_service
        else output_mw(inverter)
        for inverter in inverters
        if inverter.reading
    }


def share_limit(total_mw: float, inverters: Sequence[Inverter]) -> dict[str, Command]:
    """Give all the same share of their rating, set so high that the sunny ones make up for the shaded ones."""
    ratings = [inverter.settings.rating_mw for inverter in inverters]
    outputs = [each.settings.rating_mw if is_curtailed(each) else output_mw(each) for each in inverters]
    if not ratings:
        return {}
    level = fill_level(total_mw, outputs, ratings) + max(total_mw - sum(outputs), 0.0) / sum(ratings)
    return {inverter.name: _limit(inverter, level) for inverter in inverters}


def cut_unseen(surplus_mw: float, inverters: Sequence[Inverter]) -> dict[str, Command]:
    """A surplus that nothing else explains comes from those that give no usable reading, so their limits step down."""
    if surplus_mw <= DEADBAND * sum(inverter.settings.rating_mw for inverter in inverters):
        return {}
    limits_mw = [
        each.settings.rating_mw if each.last_setpoint_mw is None else each.last_setpoint_mw for each in inverters
    ]
    left = max(1 - surplus_mw / sum(limits_mw), 0.0) if any(limits_mw) else 0.0
    return {each.name: LimitOutput(left * mw * WATTS_PER_MW) for each, mw in zip(inverters, limits_mw, strict=True)}


def _limit(inverter: Inverter, level: float) -> Command:
    rating_mw, last_mw = inverter.settings.rating_mw, inverter.last_setpoint_mw
    if level >= 1:
        return Release() if inverter.settings.fallback_limit_mw is None else LimitOutput(rating_mw * WATTS_PER_MW)
    if inverter.last_command and last_mw is not None and 0 <= level - last_mw / rating_mw < DEADBAND:
        return inverter.last_command
    free_level = 1.0 if is_curtailed(inverter) else output_mw(inverter) / rating_mw + PROBE
    if inverter.last_command and last_mw is not None and free_level <= last_mw / rating_mw <= level:
        return inverter.last_command
    # A limit that holds nothing back is set low, so that it need not follow every move of the load.
    return LimitOutput(min(level, max(level - COARSE_STEP, free_level + PROBE)) * rating_mw * WATTS_PER_MW)
