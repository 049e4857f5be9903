"""What each device has reported lately, kept to bridge a bad sample and to find a reading that is stuck."""

from dataclasses import replace

from controller.control.delivery import FOLLOW_TOLERANCE
from controller.control.devices import Battery, DeviceStates, Meter, Source, Switch, same_charge, stale_after_s
from controller.control.snapshot import Snapshot
from controller.control.state import ControlState, ReadingHistory
from drivers.devices import EngineState
from drivers.units import HOUR_S

STUCK_CHANGE = 0.03  # of full scale: well above the resolution of any reading
KEPT_STEPS = 100
INTERVAL_DECAY = 0.9


def record_readings(
    state: ControlState, devices: DeviceStates, snapshot: Snapshot, least_mw: float, *, meter_must_move: bool
) -> dict[str, ReadingHistory]:
    """`meter_must_move` is false where the site may be off the grid, since a grid meter then rightly stands still."""
    elapsed_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s
    moves = {battery.name: _charge_moved(battery, elapsed_s) for battery in devices.batteries}
    meters = devices.grid_meters
    if meters and meter_must_move:  # but that of an idle feed stands still too
        loaded = [meter.name for meter in meters if len(meters) == 1 or abs(meter.power_mw or 0.0) > least_mw]
        moves |= dict.fromkeys(loaded, _supply_moved(state, devices))
    histories = {
        device.name: _recorded(device, moves.get(device.name, 0.0), snapshot.monotonic_s - elapsed_s, snapshot)
        for device in devices
    }
    for battery in devices.batteries:
        histories[battery.name] = _with_charge(histories[battery.name], battery, moves[battery.name])
    return histories


def _with_charge(history: ReadingHistory, battery: Battery, moved: float) -> ReadingHistory:
    """The state of charge is the one witness of a battery's power that does not share its sign."""
    before = battery.history
    # A battery at rest draws a little for itself, which over days would add up.
    busy = abs(battery.power_mw or 0.0) > FOLLOW_TOLERANCE * battery.settings.rating_mw
    expected, steps = before.charge_moved + busy * moved, before.contrary_steps if battery.reading else ()
    if battery.held_by_operator:
        expected, steps = 0.0, ()
    elif not same_charge(history.usable, before.usable):
        rise = getattr(history.usable, "state_of_charge", 0.0) - getattr(before.usable, "state_of_charge", 0.0)
        expected, steps = 0.0, (*steps, abs(rise))[-KEPT_STEPS:] if expected and 1 / 2 < rise / expected < 2 else ()
    unchanged = (expected, steps) == (history.charge_moved, history.contrary_steps)
    return history if unchanged else replace(history, charge_moved=expected, contrary_steps=steps)


def _recorded(device: Meter | Source | Switch, moved: float, previous_s: float, snapshot: Snapshot) -> ReadingHistory:
    """`previous_s` is when the cycle before ran: a cycle that comes late says nothing of a device's pace."""
    before, sample = device.history, snapshot.samples.get(device.name)
    if sample is None or device.reading is None or device.age_s != sample.age_s:
        return before
    taken_s, repeated = snapshot.monotonic_s - sample.age_s, sample.reading == before.usable
    gap_s = previous_s - before.usable_s + snapshot.cycle_s
    gap_s = gap_s if gap_s <= stale_after_s(device.settings, snapshot) else 0.0  # a silence is no pace
    expected_change = before.expected_change + moved if repeated else 0.0
    overdue_since_s = before.overdue_since_s if repeated else None
    if overdue_since_s is None and abs(expected_change) > STUCK_CHANGE:
        overdue_since_s = snapshot.monotonic_s
    return ReadingHistory(
        usable=sample.reading,
        usable_s=taken_s,
        interval_s=max(gap_s, INTERVAL_DECAY * before.interval_s) if device.has_news else before.interval_s,
        running_s=taken_s if getattr(sample.reading, "engine", None) is EngineState.RUNNING else before.running_s,
        has_varied=before.has_varied or not (repeated or before.usable is None),
        expected_change=expected_change,
        overdue_since_s=overdue_since_s,
    )


def _charge_moved(battery: Battery, elapsed_s: float) -> float:
    return (battery.power_mw or 0.0) * elapsed_s / HOUR_S / battery.settings.capacity_mwh


def _supply_moved(state: ControlState, devices: DeviceStates) -> float:
    """A meter that stays the same to the last digit while the supply moves would drive the supply to its limit."""
    measured = [source for source in devices.sources if source.power_mw is not None]
    comparable = measured and {source.name for source in measured} == state.load.sources
    if state.load.supply_mw is None or not comparable:
        return 0.0
    change_mw = sum(source.power_mw or 0.0 for source in measured) - state.load.supply_mw
    return change_mw / sum(source.settings.rating_mw for source in measured)
