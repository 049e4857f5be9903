"""One bus with a load, machines and a grid that can fail. Pure: time passes only in `advance`."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Self

from controller.control.settings import Equipment, MeterSettings
from drivers.devices import Command, EngineState, MeterReading, Reading, SwitchReading
from drivers.units import HOUR_S, WATTS_PER_MW
from simulators.plant.machines import BatteryMachine, GeneratorMachine, InverterMachine, clamp

ISLAND_STEP_S = 1.0  # in an island the powers are not straight lines
FREQUENCY_HZ = 50.0
LOW_VOLTAGE_V = 230.0


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a site's config does not say about its plant. The defaults are those of ideal equipment."""

    state_of_charge: float = 0.5  # at the start
    meter_lag_s: float = 0.0  # of the grid meters' power
    start_delay_s: float = 0.0
    cool_down_s: float = 0.0
    tank_hours: float = 1000.0


IDEAL = Traits()


@dataclass(frozen=True, kw_only=True)
class Balance:
    """The true powers at one instant."""

    by_machine_mw: dict[str, float]
    load_mw: float  # what the load asks for
    grid_mw: float
    unserved_mw: float  # in an island; negative for a surplus that nothing absorbs


@dataclass(frozen=True, kw_only=True)
class Energy:
    """Running totals. The difference of two, divided by the hours between them, gives mean powers."""

    load_mwh: float = 0.0
    renewable_mwh: float = 0.0
    generator_mwh: float = 0.0
    charge_mwh: float = 0.0
    discharge_mwh: float = 0.0
    import_mwh: float = 0.0
    export_mwh: float = 0.0
    unserved_mwh: float = 0.0
    surplus_mwh: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(**{f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)})

    def __sub__(self, other: Self) -> Self:
        return type(self)(**{f.name: getattr(self, f.name) - getattr(other, f.name) for f in fields(self)})


class Microgrid:
    """Set `load_mw`, `grid_up`, the sun or a machine's fields at any time: the next reading shows it."""

    def __init__(self, equipment: Equipment, traits: Traits = IDEAL, fixed_output: Collection[str] = ()) -> None:
        """`fixed_output` names the generators that have no load setpoint."""
        self.equipment = equipment
        self.load_mw = 0.0
        self.outside_mw = 0.0  # from real devices on the same bus
        self.grid_up = True
        self.meter_lag_s = traits.meter_lag_s
        self.elapsed_s = 0.0
        self.energy = Energy()
        self.inverters = {unit.name: InverterMachine(settings=unit) for unit in equipment.inverter}
        self.batteries = {
            unit.name: BatteryMachine(settings=unit, stored_mwh=traits.state_of_charge * unit.capacity_mwh)
            for unit in equipment.battery
        }
        self.generators = {
            unit.name: GeneratorMachine(
                settings=unit,
                start_delay_s=traits.start_delay_s,
                cool_down_s=traits.cool_down_s,
                tank_hours=traits.tank_hours,
                has_load_setpoint=unit.name not in fixed_output,
            )
            for unit in equipment.generator
        }
        self.machines: dict[str, InverterMachine | BatteryMachine | GeneratorMachine] = {
            **self.inverters,
            **self.batteries,
            **self.generators,
        }
        self._meters = {meter.name: meter for meter in equipment.meter}
        self._past_grid: deque[tuple[float, float]] = deque()  # until when, MW

    @property
    def stored_mwh(self) -> float:
        return sum(battery.stored_mwh for battery in self.batteries.values())

    def set_sun(self, available_mw: float) -> None:
        """Spread over the inverters by their ratings."""
        rating_mw = sum(inverter.settings.rating_mw for inverter in self.inverters.values())
        for inverter in self.inverters.values():
            inverter.available_mw = available_mw * inverter.settings.rating_mw / rating_mw

    def command(self, name: str, command: Command) -> None:
        self.machines[name].receive(command)
        self._settle()

    def read(self, name: str) -> Reading:
        balance = self.balance()
        if name in self.machines:
            return self.machines[name].reading(balance.by_machine_mw[name])
        if name in self._meters:
            return self._meter_reading(self._meters[name], balance)
        return SwitchReading(closed=self.grid_up)

    def balance(self) -> Balance:
        self._settle()
        return self._mean_balance(0.0)

    def advance(self, seconds: float) -> None:
        """Pass the time in pieces over which every power is a straight line, so that the energies are exact."""
        while seconds > 0:
            self._settle()
            changes = (unit.next_change_s() for name, unit in self.generators.items() if not self._forms(name))
            piece_s = min(seconds, math.inf if self.grid_up else ISLAND_STEP_S, *changes)
            self._pass(piece_s)
            seconds -= piece_s

    def _forms(self, name: str) -> bool:
        return not self.grid_up and name in self.equipment.grid_formers

    def _settle(self) -> None:
        for name, generator in self.generators.items():
            generator.auto_start = self._forms(name) and not generator.local_mode
            generator.settle()

    def _pass(self, seconds: float) -> None:
        balance = self._mean_balance(seconds)
        powers, hours = balance.by_machine_mw, seconds / HOUR_S
        for name, battery in self.batteries.items():
            battery.deliver(powers[name], seconds)
        for name, generator in self.generators.items():
            generator.turn(powers[name], seconds)
            if self._forms(name):
                generator.output_mw = powers[name]
        self.energy += Energy(
            load_mwh=balance.load_mw * hours,
            renewable_mwh=sum(powers[name] for name in self.inverters) * hours,
            generator_mwh=sum(powers[name] for name in self.generators) * hours,
            charge_mwh=sum(max(-powers[name], 0.0) for name in self.batteries) * hours,
            discharge_mwh=sum(max(powers[name], 0.0) for name in self.batteries) * hours,
            import_mwh=max(balance.grid_mw, 0.0) * hours,
            export_mwh=max(-balance.grid_mw, 0.0) * hours,
            unserved_mwh=max(balance.unserved_mw, 0.0) * hours,
            surplus_mwh=max(-balance.unserved_mw, 0.0) * hours,
        )
        self.elapsed_s += seconds
        self._past_grid.append((self.elapsed_s, balance.grid_mw))
        while self._past_grid and self._past_grid[0][0] <= self.elapsed_s - self.meter_lag_s:
            self._past_grid.popleft()

    def _mean_balance(self, seconds: float) -> Balance:
        powers = {name: inverter.power_mw() for name, inverter in self.inverters.items()}
        forming: dict[str, tuple[float, float]] = {}
        for name, battery in self.batteries.items():
            powers[name] = 0.0 if self._forms(name) else clamp(battery.wanted_mw(), *battery.limits_mw(seconds))
            if self._forms(name):
                forming[name] = battery.limits_mw(seconds)
        for name, generator in self.generators.items():
            powers[name] = 0.0 if self._forms(name) else generator.output_after(seconds / 2)
            if self._forms(name) and generator.engine is EngineState.RUNNING:
                forming[name] = (0.0, generator.settings.rating_mw)
        rest_mw = self.load_mw - self.outside_mw - sum(powers.values())
        if self.grid_up:
            return Balance(by_machine_mw=powers, load_mw=self.load_mw, grid_mw=rest_mw, unserved_mw=0.0)

        # Those that form the grid take up the rest in proportion, whatever setpoint they were given.
        ends = {name: high if rest_mw > 0 else low for name, (low, high) in forming.items()}
        used = min(rest_mw / sum(ends.values()), 1.0) if sum(ends.values()) else 0.0
        powers |= {name: used * end_mw for name, end_mw in ends.items()}
        unserved_mw = rest_mw - sum(ends.values()) if used == 1.0 or not sum(ends.values()) else 0.0
        return Balance(by_machine_mw=powers, load_mw=self.load_mw, grid_mw=0.0, unserved_mw=unserved_mw)

    def _meter_reading(self, meter: MeterSettings, balance: Balance) -> MeterReading:
        """Meters of one role each see an equal part. A grid meter sits on the grid's side of the breaker."""
        scale = WATTS_PER_MW / sum(other.role == meter.role for other in self._meters.values())
        voltage_v = max(LOW_VOLTAGE_V, 1.15 * (self.equipment.grid.min_voltage_v or 0.0))
        if meter.role == "load":
            power_mw, in_mwh, out_mwh, live = balance.load_mw, self.energy.load_mwh, 0.0, True
        else:
            power_mw = self._past_grid[0][1] if self._past_grid and self.meter_lag_s else balance.grid_mw
            in_mwh, out_mwh, live = self.energy.import_mwh, self.energy.export_mwh, self.grid_up
        return MeterReading(
            power_w=power_mw * scale,
            voltage_v=voltage_v if live else 0.0,
            frequency_hz=FREQUENCY_HZ if live else 0.0,
            imported_wh=in_mwh * scale,
            exported_wh=out_mwh * scale,
        )
