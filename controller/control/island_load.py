"""An island's load, which is known only as what its sources give, and so only while they can give all of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from controller.control.batteries import live_limits, spendable_mwh
from controller.control.delivery import LEAST_DERATING
from controller.control.devices import Battery, DeviceStates, Generator, seen_mw, total_mw
from controller.control.generators import possible_loads
from controller.control.load import AGREEMENT, unchecked_mw
from controller.control.settings import BatterySettings
from controller.control.sharing import Span, total_span
from controller.control.snapshot import Snapshot
from controller.control.state import LoadEstimate

SPARE = 0.01  # of a rating
FORMER_LAG_CYCLES = 2.5


def island_load_mw(
    estimate: LoadEstimate, devices: DeviceStates, formers: Sequence[Battery | Generator], *, sum_is_false: bool
) -> float:
    """`formers` are those that are seen to form the bus."""
    metered_mw, supply_mw = unchecked_mw(estimate, devices), estimate.supply_mw or 0.0
    if sum_is_false:
        moves_nothing_mw = supply_mw - seen_mw(formers) + sum(former.settings.rating_mw for former in formers) / 2
        return (estimate.usual_mw or estimate.load_mw or moves_nothing_mw) if metered_mw is None else metered_mw
    if formers and not any(former.has_news for former in formers) and estimate.load_mw is not None:
        return estimate.load_mw  # their response to the latest moves is still unseen
    explained_mw = min(supply_mw, _unless_lagging_mw(estimate))
    # While the bus is formed with power to spare, the supply is the load, whatever a load meter claims.
    if is_served(estimate, devices, formers):
        return explained_mw
    # Otherwise it can fall short of the load.
    if (formers_mw := seen_mw(formers)) <= 0:
        return max(estimate.load_mw or estimate.usual_mw or 0.0, supply_mw) if metered_mw is None else metered_mw
    rating_mw, usual_mw = sum(former.settings.rating_mw for former in formers), estimate.usual_mw or 0.0
    # A load that has risen may have as far to go again, unless the formers show the overload themselves.
    risen_mw = max(explained_mw - usual_mw, 0.0) if formers_mw <= (1 + SPARE) * rating_mw else 0.0
    expected_mw = max(usual_mw, explained_mw + risen_mw) if metered_mw is None else metered_mw
    # In steps that leave the formers half of their load, in case that is too much.
    return min(expected_mw, supply_mw + formers_mw / 2)


def _unless_lagging_mw(estimate: LoadEstimate) -> float:
    """A set's reading lags like a meter's, so the estimate rises only by what our own latest moves cannot explain."""
    if not estimate.relief or estimate.load_mw is None:
        return math.inf
    added_mw = estimate.relief[-1][1] - min(relief_mw for _, relief_mw in estimate.relief)
    return max(estimate.load_mw, (estimate.supply_mw or 0.0) - added_mw)


def damped_mw(estimate: LoadEstimate, load_mw: float, *, served: bool) -> float:
    """A rise soon after a fall is taken halfway, since a former that reads too high would make the island hunt."""
    past_mw = [each for _, each in estimate.past_loads]
    fell = any(earlier - later > AGREEMENT * abs(later) for earlier, later in pairwise(past_mw))
    at_once_mw = -math.inf if served else estimate.usual_mw or 0.0  # an island that is short cannot wait
    return min(load_mw, max((load_mw + past_mw[-1]) / 2, at_once_mw)) if fell else load_mw


def is_served(estimate: LoadEstimate, devices: DeviceStates, formers: Sequence[Battery | Generator]) -> bool:
    """Whether a former has power to spare, and is not stalled."""
    if estimate.stalled_mw is not None:
        return False
    return any(source.power_mw for source in devices.sources) and any(
        each.power_mw is not None and each.power_mw < _powers(each).high - SPARE * each.settings.rating_mw
        for each in _on_bus(formers)
    )


def regulates(formers: Sequence[Battery | Generator]) -> bool:
    """Whether the formers are seen to have room both ways."""
    giving = total_span(map(_powers, _on_bus(formers)))
    margin_mw = SPARE * sum(former.settings.rating_mw for former in formers)
    return giving.low + margin_mw < seen_mw(formers) < giving.high - margin_mw


def with_formers(
    before: LoadEstimate, estimate: LoadEstimate, generators: Sequence[Generator], sun_mw: float, snapshot: Snapshot
) -> LoadEstimate:
    """A former that does not make up for a move of the other sources is overloaded, or reads too low."""
    formers_mw, unanswered, now_s = total_mw(generators), 0, snapshot.monotonic_s
    oldest_s = now_s - FORMER_LAG_CYCLES * snapshot.cycle_s
    relief = [each for each in before.relief if each[0] >= oldest_s and before.sources == estimate.sources]
    relief = [] if formers_mw is None else [*relief, (now_s, (estimate.supply_mw or 0.0) - formers_mw - sun_mw)]
    rating_mw = sum(generator.settings.rating_mw for generator in generators)
    if formers_mw is not None and (before.formers_mw or 0.0) > 0 and before.sources == estimate.sources:
        rise_mw = formers_mw - (before.formers_mw or 0.0)
        taken_mw = (before.supply_mw or 0.0) - (estimate.supply_mw or 0.0) + rise_mw
        if abs(taken_mw) > SPARE * rating_mw and rise_mw / taken_mw < 1 / 2:  # counted one way, since noise alternates
            unanswered = max(before.unanswered, 0) + 1 if taken_mw > 0 else min(before.unanswered, 0) - 1
    unanswered_s = now_s if unanswered > 1 else before.unanswered_s
    stalled_mw, power_mw = formers_mw if abs(unanswered) > 2 else before.stalled_mw, formers_mw or 0.0
    # At a light load it is more likely to be at the lower end of its range.
    if power_mw <= LEAST_DERATING * rating_mw or abs(power_mw - (stalled_mw or 0.0)) > 2 * SPARE * rating_mw:
        stalled_mw = None
    return replace(
        estimate,
        relief=tuple(relief),
        formers_mw=formers_mw,
        unanswered=unanswered,
        unanswered_s=unanswered_s,
        stalled_mw=stalled_mw,
    )


def _on_bus(formers: Sequence[Battery | Generator]) -> Sequence[Battery | Generator]:
    """Formers share the load, so one that gives nothing beside another that does has not joined it."""
    return [former for former in formers if former.power_mw] or formers


def _powers(former: Battery | Generator) -> Span:
    """What it can do now."""
    if not isinstance(former.settings, BatterySettings):
        return possible_loads(former)
    powers = live_limits(former).narrowed_to(former.delivers)
    return powers if spendable_mwh(former, islanded=True) else Span(powers.low, 0.0)
