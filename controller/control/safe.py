"""The safe state: every device back under its own control."""

from controller.control.generators import engine
from controller.control.grid import sense_grid
from controller.control.settings import Equipment
from controller.control.snapshot import GridState, Snapshot
from controller.control.state import ControlState
from controller.control.units import Generator, assess
from drivers.devices import Command, EngineState, Release


def safe_commands(equipment: Equipment, snapshot: Snapshot) -> dict[str, Command]:
    """For an exit, or after a crash. Every command is a release, which leaves an inverter at its fallback limit.

    A silent device is listed too: it may still hold a setpoint.
    """
    if snapshot.observing:
        return {}
    units = assess(equipment, ControlState(), snapshot)
    grid = sense_grid(equipment, units)
    left_running = {unit.name for unit in units.generators if not may_release(unit, grid)}
    return {unit.name: Release() for unit in units.sources if unit.commandable and unit.name not in left_running}


def may_release(generator: Generator, grid: GridState) -> bool:
    """One that is running, or may be, could be all that carries the site unless the grid is confirmed."""
    stands = engine(generator) is EngineState.STOPPED
    return generator.commandable and (stands or grid is GridState.UP)
