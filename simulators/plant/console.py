"""The words that change a running plant, typed or piped to `emsd-sim plant` or passed to `Bench.do`."""

from collections.abc import Collection

from drivers.devices import setpoint_w
from drivers.inputs.errors import InputError, suggestion
from drivers.inputs.quantities import Dimension, fraction, megawatts, seconds
from simulators.devices.faults import Fault
from simulators.plant.day import Day
from simulators.plant.machines import BatteryMachine, GeneratorMachine
from simulators.plant.physics import Microgrid
from simulators.plant.plant import Plant

MACHINE_FAULTS = {"trip": "faulted", "local": "local_mode", "no-start": "fails_to_start"}
DEFAULT_DELAY = "2 s"

HELP = f"""\
grid down | grid up
load 800 kW | load auto
sun 1.2 MW | sun auto
lag 3 s                  how late the grid meter's power is
charge BATTERY 15 %
fuel GENERATOR 40 %
fault DEVICE KIND        {", ".join([*Fault, *MACHINE_FAULTS])}
fault DEVICE delay 5 s
clear DEVICE
status | help"""


def obey(line: str, plant: Plant, day: Day) -> str:
    """Carry out one line and return the answer. Raises InputError for one that is not understood."""
    verb, *words = line.split() or ["status"]
    with plant.physics() as microgrid:
        match verb.lower(), words:
            case "status", []:
                return status(microgrid)
            case "help", []:
                return HELP
            case "grid", [state]:
                microgrid.grid_up = _one_of(state.lower(), ("up", "down"), "state") == "up"
            case "load" | "sun" as what, [_, *_]:
                held_mw = None if words[0].lower() == "auto" else _quantity(megawatts, words)
                setattr(day, f"held_{what}_mw", held_mw)
                day.apply(microgrid)
            case "lag", [_, *_]:
                microgrid.meter_lag_s = _quantity(seconds, words)
            case "charge", [name, *amount]:
                battery = microgrid.batteries[_one_of(name, microgrid.batteries, "battery")]
                battery.stored_mwh = _quantity(fraction, amount, most=1) * battery.settings.capacity_mwh
            case "fuel", [name, *amount]:
                generator = microgrid.generators[_one_of(name, microgrid.generators, "generator")]
                generator.fuel_level = _quantity(fraction, amount, most=1)
            case "fault", [name, kind, *delay]:
                _fault(plant, microgrid, _one_of(name, plant.simulated, "device"), kind.lower(), delay)
            case "clear", [name]:
                _clear(plant, microgrid, _one_of(name, plant.simulated, "device"))
            case _:
                raise InputError(f"'{line.strip()}' is not a command; they are:\n{HELP}")
    return "ok"


def status(microgrid: Microgrid) -> str:
    balance = microgrid.balance()
    grid = f"{balance.grid_mw * 1e3:,.0f} kW" if microgrid.grid_up else "down"
    parts = [f"load {balance.load_mw * 1e3:,.0f} kW", f"grid {grid}"]
    for name, machine in microgrid.machines.items():
        notes = []
        if isinstance(machine, BatteryMachine):
            notes.append(f"{machine.state_of_charge:.1%}")
        if isinstance(machine, GeneratorMachine):
            notes.append(machine.engine)
        if (watts := setpoint_w(machine.command)) is not None:
            notes.append(f"told {watts / 1e3:,.0f} kW")
        parts.append(
            f"{name} {balance.by_machine_mw[name] * 1e3:,.0f} kW" + (f" ({', '.join(notes)})" if notes else "")
        )
    if microgrid.outside_mw:
        parts.append(f"real devices {microgrid.outside_mw * 1e3:,.0f} kW")
    if balance.unserved_mw:
        parts.append(f"{'unserved' if balance.unserved_mw > 0 else 'surplus'} {abs(balance.unserved_mw) * 1e3:,.0f} kW")
    return " | ".join(parts)


def _fault(plant: Plant, microgrid: Microgrid, name: str, kind: str, delay: list[str]) -> None:
    if _one_of(kind, [*Fault, *MACHINE_FAULTS], "fault") not in MACHINE_FAULTS:
        plant.set_fault(name, Fault(kind), _quantity(seconds, delay or [DEFAULT_DELAY], most=3600))
    elif hasattr(microgrid.machines.get(name), MACHINE_FAULTS[kind]):
        setattr(microgrid.machines[name], MACHINE_FAULTS[kind], True)
    else:
        raise InputError(f"{name} cannot have the fault '{kind}'")


def _clear(plant: Plant, microgrid: Microgrid, name: str) -> None:
    plant.set_fault(name, None)
    for field in MACHINE_FAULTS.values():
        if hasattr(microgrid.machines.get(name), field):
            setattr(microgrid.machines[name], field, False)


def _one_of(word: str, known: Collection[str], what: str) -> str:
    if word not in known:
        raise InputError(
            f"unknown {what} '{word}'{suggestion(word, known) or '; there is: ' + (', '.join(known) or 'none')}"
        )
    return word


def _quantity(dimension: Dimension, words: list[str], most: float = 1e6) -> float:
    try:
        value = dimension(" ".join(words))
    except ValueError as error:
        raise InputError(str(error)) from None
    if not 0 <= value <= most:
        raise InputError(f"'{' '.join(words)}' is out of range")
    return value
