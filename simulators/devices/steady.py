"""Physics that does nothing by itself, for measuring and testing the wire alone."""

from dataclasses import dataclass, field

from drivers.devices import (
    BatteryReading,
    Command,
    EngineState,
    GeneratorReading,
    InverterReading,
    Kind,
    MeterReading,
    Reading,
    SwitchReading,
)

TYPICAL_READINGS: dict[Kind, Reading] = {
    Kind.METER: MeterReading(power_w=-12_000.0, voltage_v=230.0, frequency_hz=50.0),
    Kind.INVERTER: InverterReading(power_w=9_000.0),
    Kind.BATTERY: BatteryReading(power_w=-3_000.0, state_of_charge=0.55),
    Kind.GENERATOR: GeneratorReading(power_w=7_000.0, engine=EngineState.RUNNING, fuel_level=0.5, run_time_s=3600.0),
    Kind.SWITCH: SwitchReading(closed=True),
}
TYPICAL_RATING_W = 20_000.0


@dataclass
class SteadyPhysics:
    reading: Reading
    commands: list[Command] = field(default_factory=list)

    def read(self) -> Reading:
        return self.reading

    def command(self, command: Command) -> None:
        self.commands.append(command)
