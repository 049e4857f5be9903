"""The site's load, from the balance at the grid meter.

A meter that lags still shows the flow from before our last move. Adding it to today's supply would count that move
as a change of load, and correcting for it again and again is hunting. But the meter must match some recent supply,
so the load lies in a range. The estimate moves only as far as it must to stay in that range.
"""

from collections.abc import Sequence
from dataclasses import replace

from controller.control.devices import DeviceStates, seen_mw, total_mw
from controller.control.sharing import Span
from controller.control.snapshot import Snapshot
from controller.control.state import LoadEstimate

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
        return unchecked_mw(estimate, devices)
    guess_mw = grid_mw + (estimate.supply_mw or 0.0) if previous_mw is None else previous_mw
    load_mw = explained_loads(estimate, grid_mw).clamp(guess_mw)
    if metered_mw is None or not all(source.reading for source in devices.sources):
        return load_mw if load_mw >= lowest_load_mw(devices) - noise_mw else previous_mw
    if abs(load_mw - metered_mw) <= AGREEMENT * metered_mw + noise_mw:
        return load_mw
    # One of the two is late or wrong, so the estimate moves only as far as both agree that it should.
    return None if previous_mw is None else sorted((load_mw, metered_mw, previous_mw))[1]


def load_meters_overread(estimate: LoadEstimate, devices: DeviceStates) -> bool:
    """Whether the load meters show far more than any load that the site has had or is built for."""
    return bool(estimate.highest_mw) and (total_mw(devices.load_meters) or 0.0) > CREDIBLE_RISE * estimate.highest_mw


def unchecked_mw(estimate: LoadEstimate, devices: DeviceStates) -> float | None:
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
