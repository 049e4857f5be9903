"""What goes on the wire for the command of one cycle: a heartbeat, a start sequence, the setpoint."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from drivers.devices import SETPOINT_COMMANDS, Command, Reading, Release, setpoint_w, with_setpoint_scaled
from drivers.driver import Driver, Order
from drivers.modbus.errors import BUSY, RefusedError, UnsupportedError
from drivers.modbus.unit import Unit
from drivers.setpoints import RefusalBackoff, SetpointKeeper, fallbacks
from drivers.settings import DeviceSpec
from drivers.startup import Starter

log = structlog.get_logger()


class Commander:
    """It has no thread and no timer, so the heartbeat stops when the control cycle does."""

    def __init__(self, spec: DeviceSpec, driver: Driver, unit: Unit, monotonic: Callable[[], float]) -> None:
        self.starter = Starter(spec.settings.start_timeout_s)
        self._spec = spec
        self._driver = driver
        self._unit = unit
        self._monotonic = monotonic
        self._keeper = SetpointKeeper(spec.settings.deadband)
        self._backoff = RefusalBackoff(spec.settings.max_backoff_s)
        self._accepted: Command | None = None
        self._beats = 0
        self._heartbeat_refused = False
        self._last_failed = False

    @property
    def revert_after_s(self) -> float | None:
        return self._keeper.lapses_after_s

    def forget_command(self) -> None:
        self._keeper = SetpointKeeper(self._spec.settings.deadband)

    def send(self, command: Command, reading: Reading | None, *, urgent: bool) -> None:
        """Raises DeviceError. An urgent command is sent even if it has just been refused."""
        self._check(command, reading)
        last_failed, self._last_failed = self._last_failed, True
        # Where the heartbeat winds the revert timer, it must not keep an old setpoint alive after a refusal.
        if not (last_failed and self._driver.heartbeat_is_timer):
            self._beat()
        now_s = self._monotonic()
        # An urgent command is the release at an exit, which no step of a start may precede.
        if urgent or getattr(reading, "faulted", False):
            self.starter.abandon()
        else:
            self._start_if_stopped(command, reading, now_s)
        if not self.starter.under_way or isinstance(command, Release):
            try:
                self._keep(command, now_s, urgent=urgent)
            except RefusedError as error:
                if error.code != BUSY:  # which says nothing against the setpoint
                    self._bring_to_rest(command, now_s)
                raise
        self._last_failed = False

    def _keep(self, command: Command, now_s: float, *, urgent: bool = False) -> None:
        keep = partial(self._keeper.keep, command, now_s, self._encode, self._unit.write)
        self._backoff.attempt(command, now_s, keep, urgent=urgent)
        self._accepted = command

    def _bring_to_rest(self, refused: Command, now_s: float) -> None:
        for fallback in fallbacks(refused, self._accepted):
            with suppress(RefusedError):
                self._keep(fallback, now_s)
                return

    def _start_if_stopped(self, command: Command, reading: Reading | None, now_s: float) -> None:
        stopped = bool(getattr(reading, "stopped", False))
        steps = self._driver.start_steps() if stopped or self.starter.under_way else ()
        self.starter.consider(stopped, bool(steps) and not isinstance(command, Release), now_s)
        if self.starter.under_way:
            self.forget_command()
            self.starter.advance(steps, now_s, self._unit.write)

    def _check(self, command: Command, reading: Reading | None) -> None:
        # The caller may have decided before this reading, as it does at a start.
        if getattr(reading, "local_mode", False):
            raise UnsupportedError("it is in local or manual mode")
        if isinstance(command, Release):
            return
        if type(command) is not SETPOINT_COMMANDS.get(self._spec.kind) or not math.isfinite(setpoint_w(command) or 0):
            raise UnsupportedError(f"{command} is not a command for this {self._spec.kind}")

    def _beat(self) -> None:
        self._beats += 1
        for write in self._driver.heartbeat(self._beats):
            try:
                self._unit.write(write)
            except RefusedError as error:
                if self._driver.heartbeat_is_timer:
                    raise
                # Some SunSpec devices show the point, but neither need nor take a heartbeat.
                if not self._heartbeat_refused:
                    log.warning("a heartbeat was refused", device=self._spec.name, reason=str(error))
                self._heartbeat_refused = True

    def _encode(self, command: Command) -> Order:
        return self._driver.encode(with_setpoint_scaled(command, self._spec.settings.setpoint_scale or 1))
