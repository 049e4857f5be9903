"""The inverter, the battery and the generator as machines. They share no logic with the controller.

Each obeys its own ratings only, never the site's configured limits, so a controller's mistake shows.
"""

import math
from dataclasses import dataclass, field

from controller.control.settings import BatterySettings, GeneratorSettings, InverterSettings
from drivers.devices import (
    BatteryReading,
    Command,
    EngineState,
    GeneratorReading,
    InverterReading,
    LimitOutput,
    Release,
    Run,
    SetPower,
)
from drivers.units import HOUR_S, WATTS_PER_MW

IDLE_FUEL = 0.1  # of the consumption at full load


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@dataclass(kw_only=True)
class Machine:
    command: Command = field(default_factory=Release)  # the latest one received
    obeyed: Command = field(default_factory=Release)
    local_mode: bool = False  # it then keeps doing what it did
    faulted: bool = False
    deaf: bool = False  # it acknowledges commands and discards them

    def receive(self, command: Command) -> None:
        self.command = command
        if not (self.deaf or self.local_mode):
            self.obey(command)

    def obey(self, command: Command) -> None:
        self.obeyed = command


@dataclass(kw_only=True)
class InverterMachine(Machine):
    settings: InverterSettings
    available_mw: float = 0.0

    def power_mw(self) -> float:
        limit_mw = self.obeyed.limit_w / WATTS_PER_MW if isinstance(self.obeyed, LimitOutput) else math.inf
        return 0.0 if self.faulted else clamp(min(self.available_mw, limit_mw), 0.0, self.settings.rating_mw)

    def reading(self, power_mw: float) -> InverterReading:
        return InverterReading(
            power_w=power_mw * WATTS_PER_MW,
            rated_w=self.settings.rating_mw * WATTS_PER_MW,
            throttled=not self.faulted and power_mw < min(self.available_mw, self.settings.rating_mw),
            local_mode=self.local_mode,
            faulted=self.faulted,
        )


@dataclass(kw_only=True)
class BatteryMachine(Machine):
    settings: BatterySettings
    stored_mwh: float
    derating: float = 1.0  # the share of its power that its own management allows now

    @property
    def state_of_charge(self) -> float:
        return self.stored_mwh / self.settings.capacity_mwh

    def wanted_mw(self) -> float:
        return self.obeyed.power_w / WATTS_PER_MW if isinstance(self.obeyed, SetPower) else 0.0

    def limits_mw(self, seconds: float) -> tuple[float, float]:
        """The lowest and highest mean power over that time. For no time at all, its live limits."""
        if self.faulted:
            return 0.0, 0.0
        settings, hours = self.settings, max(seconds, 1e-6) / HOUR_S
        room_mw = (settings.capacity_mwh - self.stored_mwh) / settings.charge_efficiency / hours
        left_mw = self.stored_mwh * settings.discharge_efficiency / hours
        return (
            -min(settings.max_charge_mw * self.derating, room_mw),
            min(settings.max_discharge_mw * self.derating, left_mw),
        )

    def deliver(self, power_mw: float, seconds: float) -> None:
        settings = self.settings
        drain_mw = power_mw / settings.discharge_efficiency if power_mw > 0 else power_mw * settings.charge_efficiency
        self.stored_mwh = clamp(self.stored_mwh - drain_mw * seconds / HOUR_S, 0.0, settings.capacity_mwh)

    def reading(self, power_mw: float) -> BatteryReading:
        low_mw, high_mw = self.limits_mw(0.0)
        return BatteryReading(
            power_w=power_mw * WATTS_PER_MW,
            state_of_charge=self.state_of_charge,
            max_charge_w=abs(low_mw) * WATTS_PER_MW,
            max_discharge_w=high_mw * WATTS_PER_MW,
            capacity_wh=self.settings.capacity_mwh * WATTS_PER_MW,
            local_mode=self.local_mode,
            faulted=self.faulted,
        )


@dataclass(kw_only=True)
class GeneratorMachine(Machine):
    settings: GeneratorSettings
    start_delay_s: float = 0.0
    cool_down_s: float = 0.0  # its own, after the request is withdrawn
    tank_hours: float = 1000.0  # at full load
    fuel_level: float = 1.0
    fails_to_start: bool = False
    load_setpoint_mw: float = 0.0
    has_load_setpoint: bool = True
    auto_start: bool = False  # its own controller wants it to run
    engine: EngineState = EngineState.STOPPED
    timer_s: float = 0.0  # left of the start or the cool-down
    output_mw: float = 0.0
    run_time_s: float = 0.0
    starts: int = 0

    def obey(self, command: Command) -> None:
        self.obeyed = command
        if not isinstance(command, Run):
            self.load_setpoint_mw = 0.0
        elif command.load_w is not None:
            self.load_setpoint_mw = clamp(command.load_w / WATTS_PER_MW, 0.0, self.settings.rating_mw)

    def settle(self) -> None:
        """Make every change of state that takes no time."""
        wanted = isinstance(self.obeyed, Run) or self.auto_start
        if self.engine is EngineState.RUNNING and not self.settings.ramp_time_s:
            self.output_mw = self._target_mw()
        if self.faulted or self.fuel_level <= 0 or (self.engine is EngineState.STARTING and not wanted):
            self.engine, self.output_mw = EngineState.STOPPED, 0.0
        elif wanted:
            self._run()
        else:
            self._stop()

    def next_change_s(self) -> float:
        """For this long, its output is a straight line."""
        if self.engine is EngineState.RUNNING:
            gap_mw = abs(self._target_mw() - self.output_mw)
            return gap_mw / self.settings.rating_mw * self.settings.ramp_time_s or math.inf
        return self.timer_s if self.engine is not EngineState.STOPPED and self.timer_s > 0 else math.inf

    def output_after(self, seconds: float) -> float:
        if self.engine is not EngineState.RUNNING:
            return 0.0
        if seconds >= self.next_change_s() or not self.settings.ramp_time_s:
            return self._target_mw()
        step_mw = self.settings.rating_mw * seconds / self.settings.ramp_time_s
        return clamp(self._target_mw(), self.output_mw - step_mw, self.output_mw + step_mw)

    def turn(self, mean_mw: float, seconds: float) -> None:
        self.output_mw = self.output_after(seconds)
        self.timer_s -= seconds
        if self.engine in (EngineState.RUNNING, EngineState.COOLING):
            self.run_time_s += seconds
            burn = IDLE_FUEL + (1 - IDLE_FUEL) * mean_mw / self.settings.rating_mw
            self.fuel_level = max(self.fuel_level - burn * seconds / HOUR_S / self.tank_hours, 0.0)

    def reading(self, power_mw: float) -> GeneratorReading:
        return GeneratorReading(
            power_w=power_mw * WATTS_PER_MW,
            engine=self.engine,
            fuel_level=self.fuel_level,
            run_time_s=self.run_time_s,
            local_mode=self.local_mode,
            faulted=self.faulted or self.fuel_level <= 0,
        )

    def _target_mw(self) -> float:
        if self.has_load_setpoint:
            return self.load_setpoint_mw
        return self.settings.rating_mw if isinstance(self.obeyed, Run) else 0.0

    def _run(self) -> None:
        if self.engine is EngineState.STOPPED:
            self.engine, self.timer_s, self.starts = EngineState.STARTING, self.start_delay_s, self.starts + 1
        started = self.engine is EngineState.STARTING and self.timer_s <= 0 and not self.fails_to_start
        if started or self.engine is EngineState.COOLING:
            self.engine = EngineState.RUNNING
            self.output_mw = self.output_after(0.0)

    def _stop(self) -> None:
        if self.engine is EngineState.RUNNING and self.output_mw <= 0:
            self.engine, self.timer_s = EngineState.COOLING, self.cool_down_s
        if self.engine is EngineState.COOLING and self.timer_s <= 0:
            self.engine = EngineState.STOPPED
