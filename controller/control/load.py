"""The site's load, from the balance at the grid meter.

A meter that lags still shows the flow from before our last move. Adding it to today's supply would count that move
as a change of load, and correcting for it again and again is hunting. But the meter must match some recent supply,
so the load lies in a range. The estimate moves only as far as it must to stay in that range.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from controller.control.batteries import live_limits, spendable_mwh
from controller.control.delivery import LEAST_DERATING
from controller.control.devices import Battery, DeviceStates, Generator, seen_mw, total_mw
from controller.control.generators import possible_loads
from controller.control.settings import BatterySettings
from controller.control.sharing import Span, total_span
from controller.control.snapshot import Snapshot
from controller.control.state import LoadEstimate

SPARE = 0.01  # of a rating
CREDIBLE_RISE = 1.8
USUAL_CYCLES = 15
AGREEMENT = 0.1  # of the load: meters and devices are not read at one instant, and cables have losses


def with_supply(previous: LoadEstimate, devices: DeviceStates, snapshot: Snapshot) -> LoadEstimate:
    """Note this cycle's supply, and forget those that the meter can no longer show."""
    measured = [source for source in devices.sources if source.power_mw is not None]
    sources, supply_mw = frozenset(source.name for source in measured), seen_mw(measured)
    oldest_s = snapshot.monotonic_s - window_s(devices, snapshot)
    recent = [entry for entry in previous.recent if entry[0] >= oldest_s] if sources == previous.sources else []
    return replace(previous, sources=sources, supply_mw=supply_mw, recent=(*recent, (snapshot.monotonic_s, supply_mw)))


def window_s(devices: DeviceStates, snapshot: Snapshot) -> float:
    """How far apart in time the readings may be. The meter's instant falls between two cycles, so both count."""
    meters_and_sources = (*devices.grid_meters, *devices.sources)
    age_s = max((device.age_s for device in meters_and_sources if device.reported_mw is not None), default=0.0)
    lag_s = devices.lag_s
    return age_s + lag_s + min(lag_s, snapshot.cycle_s)


def explained_loads(estimate: LoadEstimate, grid_mw: float) -> Span:
    totals = [total for _, total in estimate.recent]
    return Span(grid_mw + min(totals), grid_mw + max(totals))


def lowest_load_mw(devices: DeviceStates) -> float:
    """Net of the sources that give no reading. A standby set cannot feed the grid."""
    return -sum(source.settings.rating_mw for source in devices.sources if not (source.reading or source.standby))


def connected_load_mw(
    estimate: LoadEstimate, devices: DeviceStates, grid_mw: float | None, noise_mw: float
) -> float | None:
    """The load net of any device whose power is unknown."""
    metered_mw, previous_mw = total_mw(devices.load_meters), estimate.load_mw
    if grid_mw is None:
        return _unchecked_mw(estimate, devices)
    guess_mw = grid_mw + (estimate.supply_mw or 0.0) if previous_mw is None else previous_mw
    load_mw = explained_loads(estimate, grid_mw).clamp(guess_mw)
    if metered_mw is None or not all(source.reading for source in devices.sources):
        return load_mw if load_mw >= lowest_load_mw(devices) - noise_mw else previous_mw
    if abs(load_mw - metered_mw) <= AGREEMENT * metered_mw + noise_mw:
        return load_mw
    # One of the two is late or wrong, so the estimate moves only as far as both agree that it should.
    return None if previous_mw is None else sorted((load_mw, metered_mw, previous_mw))[1]


def island_load_mw(
    estimate: LoadEstimate, devices: DeviceStates, formers: Sequence[Battery | Generator], *, sum_is_false: bool
) -> float:
    """`formers` are those that are seen to form the bus."""
    metered_mw, supply_mw = _unchecked_mw(estimate, devices), estimate.supply_mw or 0.0
    if sum_is_false:
        moves_nothing_mw = supply_mw - seen_mw(formers) + sum(former.settings.rating_mw for former in formers) / 2
        return (estimate.usual_mw or estimate.load_mw or moves_nothing_mw) if metered_mw is None else metered_mw
    if formers and not any(former.has_news for former in formers) and estimate.load_mw is not None:
        return estimate.load_mw  # their response to the latest moves is still unseen
    # While the bus is formed with power to spare, the supply is the load, whatever a load meter claims.
    if is_served(estimate, devices, formers):
        return supply_mw
    # Otherwise it can fall short of the load.
    if (formers_mw := seen_mw(formers)) <= 0:
        return max(estimate.load_mw or estimate.usual_mw or 0.0, supply_mw) if metered_mw is None else metered_mw
    rating_mw, usual_mw = sum(former.settings.rating_mw for former in formers), estimate.usual_mw or 0.0
    # A load that has risen may have as far to go again, unless the formers show the overload themselves.
    risen_mw = max(supply_mw - usual_mw, 0.0) if formers_mw <= (1 + SPARE) * rating_mw else 0.0
    expected_mw = max(usual_mw, supply_mw + risen_mw) if metered_mw is None else metered_mw
    # In steps that leave the formers half of their load, in case that is too much.
    return min(expected_mw, supply_mw + formers_mw / 2)


def damped_mw(estimate: LoadEstimate, load_mw: float) -> float:
    """A rise soon after a fall is taken halfway, since a former that reads too high would make the island hunt."""
    past_mw = [each for _, each in estimate.past_loads]
    fell = any(earlier - later > AGREEMENT * abs(later) for earlier, later in pairwise(past_mw))
    return min(load_mw, (load_mw + past_mw[-1]) / 2) if fell else load_mw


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
    before: LoadEstimate, estimate: LoadEstimate, generators: Sequence[Generator], now_s: float
) -> LoadEstimate:
    """A former that does not make up for a move of the other sources is overloaded, or reads too low."""
    formers_mw, unanswered = total_mw(generators), 0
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
        estimate, formers_mw=formers_mw, unanswered=unanswered, unanswered_s=unanswered_s, stalled_mw=stalled_mw
    )


def load_meters_overread(estimate: LoadEstimate, devices: DeviceStates) -> bool:
    """Whether the load meters show far more than any load that the site has had or is built for."""
    return bool(estimate.highest_mw) and (total_mw(devices.load_meters) or 0.0) > CREDIBLE_RISE * estimate.highest_mw


def _unchecked_mw(estimate: LoadEstimate, devices: DeviceStates) -> float | None:
    """The load meters' word, where no balance can check it."""
    return None if load_meters_overread(estimate, devices) else total_mw(devices.load_meters)


def with_load(
    estimate: LoadEstimate, load_mw: float | None, snapshot: Snapshot, keep_s: float, *, checked: bool
) -> LoadEstimate:
    """`checked` says that the best meters that the site has have confirmed it."""
    if load_mw is None:
        return replace(estimate, load_mw=None, past_loads=())
    now_s = snapshot.monotonic_s
    past = [entry for entry in estimate.past_loads if keep_s and now_s - entry[0] < keep_s + snapshot.cycle_s]
    highest_mw = (
        max(estimate.highest_mw, load_mw, (snapshot.modelled_load or Span()).high) if checked else estimate.highest_mw
    )
    return replace(estimate, load_mw=load_mw, highest_mw=highest_mw, past_loads=(*past, (now_s, load_mw)))


def with_served(estimate: LoadEstimate, load_mw: float) -> LoadEstimate:
    return replace(estimate, served_mw=(*estimate.served_mw, load_mw)[-USUAL_CYCLES:])


def expect_supply(estimate: LoadEstimate, changes_mw: Sequence[float], monotonic_s: float) -> LoadEstimate:
    """Note new setpoints. Devices move at different speeds, and the meter can show a move before they report it."""
    if estimate.supply_mw is None or not any(changes_mw):
        return estimate
    lowest_mw = estimate.supply_mw + sum(min(change_mw, 0.0) for change_mw in changes_mw)
    highest_mw = estimate.supply_mw + sum(max(change_mw, 0.0) for change_mw in changes_mw)
    return replace(estimate, recent=(*estimate.recent, (monotonic_s, lowest_mw), (monotonic_s, highest_mw)))


def _on_bus(formers: Sequence[Battery | Generator]) -> Sequence[Battery | Generator]:
    """Formers share the load, so one that gives nothing beside another that does has not joined it."""
    return [former for former in formers if former.power_mw] or formers


def _powers(former: Battery | Generator) -> Span:
    """What it can do now."""
    if not isinstance(former.settings, BatterySettings):
        return possible_loads(former)
    powers = live_limits(former).narrowed_to(former.delivers)
    return powers if spendable_mwh(former, islanded=True) else Span(powers.low, 0.0)
