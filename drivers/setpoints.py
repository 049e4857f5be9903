"""Which of the commands that arrive every cycle go on the wire."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.devices import Command, Release, SetPower, setpoint_w
from drivers.driver import Order
from drivers.modbus.errors import RefusedError
from drivers.modbus.registers import Write

REFRESH_SHARE = 1 / 3  # of the device's timer, so that one lost refresh doesn't let a setpoint lapse
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0  # after a refusal
MUCH_SMALLER = 0.8


class SetpointKeeper:
    """Remembers what a device has acknowledged. A new keeper knows nothing, so its first command is always sent."""

    def __init__(self, deadband: float) -> None:
        self._deadband = deadband
        self._held: tuple[Command, Order] | None = None
        self._sent_s = 0.0

    @property
    def lapses_after_s(self) -> float | None:
        return self._held[1].lapses_after_s if self._held else None

    def keep(
        self, command: Command, now_s: float, encode: Callable[[Command], Order], send: Callable[[Write], None]
    ) -> None:
        """Send the command if it is news to the device, or if the device's timer needs it."""
        if self._held and self._within_deadband(command, *self._held):
            command = self._held[0]
        order = encode(command)
        due = order.lapses_after_s is not None and now_s - self._sent_s >= REFRESH_SHARE * order.lapses_after_s
        if self._held and self._held[1] == order and not due:
            return
        # Some devices don't read back what was written, so comparing alone would wear their flash at each refresh.
        lapsed = order.lapses_after_s is not None and now_s - self._sent_s >= order.lapses_after_s
        stored = self._held[1].writes if self._held and not lapsed else ()
        self._held = None  # if sending fails halfway, the device's state is unknown
        for write in order.writes:
            if not (write.flash and write in stored):
                send(write)
        self._held, self._sent_s = (command, order), now_s

    def _within_deadband(self, command: Command, held: Command, order: Order) -> bool:
        wish_w, held_w = setpoint_w(command), setpoint_w(held)
        if order.flash_rating_w is None or wish_w is None or held_w is None:
            return False
        # Stopping and turning round always get through: they are what protects a full or empty battery.
        stops_or_turns = wish_w == 0 or wish_w * held_w < 0
        return not stops_or_turns and abs(wish_w - held_w) < self._deadband * order.flash_rating_w


def fallbacks(refused: Command, accepted: Command | None) -> tuple[Command, ...]:
    """A battery that refuses a setpoint goes on with the one before. These end that where rest is the lesser harm.

    Charging is ended if much less of it was wanted, and a discharge if rest is nearer to what was wanted.
    """
    if not (isinstance(refused, SetPower) and isinstance(accepted, SetPower)):
        return ()
    wanted_w, held_w = refused.power_w, accepted.power_w
    harmful = wanted_w > MUCH_SMALLER * held_w if held_w < 0 else held_w > 0 and wanted_w <= held_w / 2
    return (SetPower(0.0), Release()) if harmful else ()


@dataclass(frozen=True)
class _Refusal:
    error: RefusedError
    size_w: float
    pause_s: float
    until_s: float


class RefusalBackoff:
    """Spares a device the commands that it has just refused.

    A release, a zero and each direction wait apart, so that a refused setpoint never holds up a stop or a reversal.
    Nor does it hold up a much smaller one, since a device may refuse only what is beyond its present limit.
    """

    def __init__(self, longest_for_release_s: float) -> None:
        self._longest_for_release_s = longest_for_release_s
        self._refusals: dict[int | None, _Refusal] = {}

    def attempt(self, command: Command, now_s: float, send: Callable[[], None], *, urgent: bool) -> None:
        """During a pause this raises the last refusal again."""
        power_w = setpoint_w(command)
        way = None if isinstance(command, Release) else 1 if power_w is None else int(power_w > 0) - int(power_w < 0)
        last = self._refusals.get(way)
        size_w = abs(power_w or 0.0)
        smaller = last is not None and size_w < MUCH_SMALLER * last.size_w
        if last and now_s < last.until_s and not (urgent or smaller):
            raise last.error.with_traceback(None)
        try:
            send()
        except RefusedError as error:
            longest_s = self._longest_for_release_s if way is None else LONGEST_PAUSE_S
            pause_s = min(2 * last.pause_s if last else FIRST_PAUSE_S, longest_s)
            self._refusals[way] = _Refusal(
                error, min(size_w, last.size_w) if last else size_w, pause_s, now_s + pause_s
            )
            raise
        if not smaller:
            self._refusals.pop(way, None)
