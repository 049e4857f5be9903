"""A device that a profile describes."""

import math
from collections.abc import Callable, Mapping

from drivers.devices import Capabilities, Command, Kind, Reading, Release, setpoint_w
from drivers.driver import Order, percent_of
from drivers.modbus.errors import NO_SUCH_REGISTER, NonsenseError, RefusedError, UnsupportedError
from drivers.modbus.registers import ALL_ONES, Span, Words, Write, merge, words_at
from drivers.modbus.unit import Unit
from drivers.profiles.points import Point, Step, Value, Variable, total
from drivers.profiles.profile import Profile
from drivers.profiles.roles import CommandedRole, GeneratorRole, InverterRole, Steps
from drivers.settings import DeviceSpec


class PointReader:
    """Reads some points of a profile in as few requests as the device allows."""

    def __init__(self, unit: Unit, points: Mapping[str, Point]) -> None:
        self.points = points
        self.refused: set[str] = set()  # optional points that are not asked for again
        self._unit = unit
        spans = [point.span for point in points.values() if not point.optional]
        self._plan = unit.plan(spans)
        self._plan_without_gaps = merge(spans, unit.target.quirks.max_read, max_gap=0)

    def read(self) -> dict[str, Value]:
        replies = self._read_required()
        words = [word for reply in replies.values() for word in reply]
        # A lone signed point that is all ones is just -1.
        if len(words) > 2 and all(word == ALL_ONES for word in words):
            raise NonsenseError("every register reads all ones")
        return {
            name: self._read_optional(name) if point.optional else point.decode(words_at(replies, point.span))
            for name, point in self.points.items()
        }

    def _read_required(self) -> dict[Span, Words]:
        try:
            return self._unit.read_all(self._plan)
        except RefusedError as error:
            if error.code not in NO_SUCH_REGISTER or self._plan == self._plan_without_gaps:
                raise
        # The models that share a profile don't all map the registers between its points.
        replies = self._unit.read_all(self._plan_without_gaps)
        self._plan = self._plan_without_gaps
        return replies

    def _read_optional(self, name: str) -> Value:
        if name in self.refused:
            return None
        try:
            return self.points[name].decode(self._unit.read(self.points[name].span))
        except RefusedError as error:
            if error.code not in NO_SUCH_REGISTER:
                raise
        self.refused.add(name)
        return None


class ProfileDriver:
    def __init__(self, spec: DeviceSpec, unit: Unit, profile: Profile) -> None:
        self._spec = spec
        self._unit = unit
        self._role = profile.roles[spec.kind]
        self._points = {name: profile.point(name) for name in profile.points}
        self._reader = PointReader(unit, {name: self._points[name] for _, name in self._role.points_read()})
        self._values: dict[str, Value] = {}
        self.capabilities: Capabilities | None = self._role.capabilities()

    def knock(self, give_way: Callable[[], bool] | None) -> None:
        self._reader = PointReader(self._unit, self._reader.points)
        self._unit.knock(min(self._reader.points.values(), key=lambda point: point.optional).span, give_way)

    def read(self) -> Reading:
        self._values = self._reader.read()
        return self._role.reading(self._values)

    def encode(self, command: Command) -> Order:
        role = self._role
        if not isinstance(role, CommandedRole) or not role.capabilities().controllable:
            if isinstance(command, Release):
                return Order(())
            raise UnsupportedError("the device's profile only reads")
        if (power_w := setpoint_w(command)) is not None:
            return self._order(role, *role.sequence_for(power_w))
        if isinstance(role, GeneratorRole) and not isinstance(command, Release):
            steps = role.run_without_setpoint or tuple(step for step in role.run if not step.carries_setpoint)
            return self._order(role, steps, 0)
        if self._spec.kind is Kind.INVERTER and self._spec.fallback_limit < 1:
            return self._order(role, *role.sequence_for(self._spec.fallback_limit * (self._rating_w() or 0)))
        return Order(tuple(self._write(step, 0) for step in role.release))

    def _order(self, role: CommandedRole, steps: Steps, power_w: float) -> Order:
        writes = tuple(self._write(step, power_w) for step in steps)
        timers = [role.watchdog_s] + [
            self._points[step.point].decode(write.words)
            for step, write in zip(steps, writes, strict=True)
            if step.value is Variable.REVERT_TIME
        ]
        wears_flash = any(step.carries_setpoint and self._points[step.point].flash for step in steps)
        return Order(
            writes,
            min((timer for timer in timers if isinstance(timer, float)), default=None),
            self._rating_w() if wears_flash else None,
        )

    def _write(self, step: Step, power_w: float) -> Write:
        point = self._points[step.point]
        values = step.value if isinstance(step.value, tuple) else (self._variable(step, point, power_w),)
        words = tuple(word for value in values for word in point.encode(value))
        return Write(point.table, point.address, words, point.flash)

    def _variable(self, step: Step, point: Point, power_w: float) -> float:
        if step.value is Variable.REVERT_TIME:
            # Up, because a timer that counts minutes would take 20 s as 0: never.
            ticks = math.ceil(self._spec.settings.revert_time_s / point.scale)
            return min(ticks, point.number_type.bounds[1] - 1) * point.scale  # all ones is no value
        if step.value is Variable.PERCENT:
            return percent_of(power_w, self._rating_w())
        measured = total(self._values, step.inputs) if step.inputs else 0.0
        if measured is None:
            raise UnsupportedError(f"writing {step.point} needs a reading of {', '.join(step.inputs)}")
        return measured if step.copy_of else power_w - measured

    def _rating_w(self) -> float | None:
        reported_w = total(self._values, self._role.rated_w) if isinstance(self._role, InverterRole) else None
        return reported_w if reported_w and reported_w > 0 else self._spec.rated_w
