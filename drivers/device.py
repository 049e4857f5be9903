"""One device's life on a connection: read, commanded, failed, and brought back."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import structlog

from drivers.catalog import Resolved
from drivers.devices import (
    SETPOINT_COMMANDS,
    Command,
    Health,
    Outcome,
    Reading,
    Release,
    SwitchReading,
    WriteResult,
    setpoint_w,
)
from drivers.modbus.errors import DeviceError, NoAnswerError, RefusedError, UnsupportedError
from drivers.modbus.link import Link
from drivers.modbus.unit import Unit
from drivers.setpoints import SetpointKeeper

FIRST_BACKOFF_S = 0.05
PATIENT_AFTER_TIMEOUTS = 300  # how seldom a retry may take a whole time-out from the other devices

log = structlog.get_logger()


class Device:
    """Its methods run on the connection's thread. Other threads read the attributes, which are replaced whole."""

    def __init__(self, resolved: Resolved, link: Link, monotonic: Callable[[], float]) -> None:
        self.spec = resolved.spec
        self.timeout_s = resolved.target.timeout_s
        self.driver = resolved.driver(link)
        self.latest: tuple[Reading, float] | None = None  # with the time it was asked for
        self.health = Health(online=False, error="not tried yet")
        self.last_write: WriteResult | None = None
        self.unit_id = resolved.target.unit
        self.failure: Exception | None = None  # unlike "not online", None before the first attempt
        self.retry_at_s = 0.0  # real time
        self.hold_until_s = 0.0  # real time; even an urgent retry respects it
        self._unit = Unit(link, resolved.target)
        self._monotonic = monotonic
        self._keeper = SetpointKeeper(self.spec.settings.deadband)
        self._trusted = True
        self._backoff_s = 0.0
        self._answered_knock = False
        self._may_owe_reply = False
        self._patient_at_s = 0.0  # real time
        self._has_fixed_map = resolved.profile is not None

    @property
    def failed(self) -> bool:
        return self.failure is not None

    def can_take(self, command: Command) -> bool:
        """One that answers but can no longer be read is still released, if its registers cannot have moved."""
        known = self._has_fixed_map and self.latest is not None
        return not self.failed or (
            isinstance(command, Release) and known and not isinstance(self.failure, NoAnswerError)
        )

    def read(self) -> None:
        asked_s = self._monotonic()
        try:
            reading = self.driver.read()
        except Exception as error:
            self.fail_read(error)
            return
        if self.spec.settings.reverse_sign and not isinstance(reading, SwitchReading) and reading.power_w:
            reading = replace(reading, power_w=-reading.power_w)
        self.latest = reading, asked_s
        if not self.health.online:
            self.health = replace(self.health, online=True, error="")
        self.failure, self._backoff_s = None, 0.0

    def retry(self, give_way: Callable[[], bool] | None) -> None:
        if not self._answered_knock:
            if time.monotonic() >= self._patient_at_s:  # it may be alive, and slower than a pause between cycles
                give_way = None
                self._postpone_patience()
            try:
                self.driver.knock(give_way)
            except Exception as error:
                self.fail_read(error)
                return
            self._answered_knock = True
            if self._may_owe_reply:
                # Nothing ties an RTU reply to its request. If that was a late one, the knock's own is still to come.
                self._may_owe_reply = False
                self.hold_until_s = time.monotonic() + self.timeout_s
                return
        self.read()

    def forget_command(self) -> None:
        """Send the next command even if the device is believed to hold it. Safe from any thread."""
        self._trusted = False

    def write(self, command: Command) -> WriteResult:
        if not self._trusted:
            self._trusted, self._keeper = True, SetpointKeeper(self.spec.settings.deadband)
        try:
            self._check(command)
            self._keeper.keep(command, self._monotonic(), self.driver.encode, self._unit.write)
        except Exception as error:
            self.health = replace(self.health, write_failures=self.health.write_failures + 1)
            if isinstance(error, RefusedError | UnsupportedError):
                return WriteResult(Outcome.REFUSED, str(error))
            self._go_offline(error)
            return WriteResult(Outcome.TIMED_OUT, self.health.error)
        return WriteResult(Outcome.APPLIED)

    def _check(self, command: Command) -> None:
        # The caller may have decided before this reading, as it does at a start.
        if self.latest and getattr(self.latest[0], "local_mode", False):
            raise UnsupportedError("it is in local or manual mode")
        if isinstance(command, Release):
            return
        if type(command) is not SETPOINT_COMMANDS.get(self.spec.kind) or not math.isfinite(setpoint_w(command) or 0):
            raise UnsupportedError(f"{command} is not a command for this {self.spec.kind}")

    def fail_read(self, error: Exception) -> None:
        self._go_offline(error)
        self.health = replace(self.health, read_failures=self.health.read_failures + 1)

    def _go_offline(self, error: Exception) -> None:
        if not isinstance(error, DeviceError):
            # A fault of ours in one driver must not end the thread that serves the other devices.
            log.error("a driver failed", device=self.spec.name, exc_info=error)
        self.health = replace(self.health, online=False, error=str(error))
        if not self.failed:
            self._postpone_patience()
        self.failure, self._answered_knock = error, False
        self._may_owe_reply |= isinstance(error, NoAnswerError) and not self._unit.link.numbers_requests
        self.forget_command()
        self.retry_at_s = time.monotonic() + self._backoff_s
        self._backoff_s = min(max(2 * self._backoff_s, FIRST_BACKOFF_S), self.spec.settings.max_backoff_s)

    def _postpone_patience(self) -> None:
        self._patient_at_s = time.monotonic() + PATIENT_AFTER_TIMEOUTS * self.timeout_s
