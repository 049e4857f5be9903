"""The cycle in closed loop with the plant's physics, with no Modbus in between."""

from dataclasses import replace

from controller.control.cycle import step
from controller.control.plan import Plan
from controller.control.resources import resources
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.snapshot import Directives, Snapshot
from controller.control.state import ControlState
from controller.scheduling.problem import Dispatch
from drivers.devices import Capabilities, Sample
from simulators.plant.physics import Microgrid, Traits

START_S = 1_710_000_000.0  # in March

DEFAULTS = {
    "meter": {"name": "main"},
    "switch": {"name": "breaker"},
    "inverter": {"name": "pv", "rating": "4 MW"},
    "battery": {"name": "bess", "capacity": "2 MWh", "max_charge": "1 MW", "max_discharge": "1 MW"},
    "generator": {
        "name": "gen",
        "rating": "4 MW",
        "min_load": "1 MW",
        "ramp_time": "8 s",
        "fuel_price": 273,
        "run_for_price": True,
        "start_timeout": "10 s",
        "warm_up": "5 s",
        "cool_down": "5 s",
        "min_run": "30 s",
        "min_rest": "20 s",
    },
}
LOAD_METER = {"name": "it", "role": "load"}


def site_data(grid=None, **kinds):
    """One device of each kind. A table changes it, and a list of tables replaces it with that many."""
    data = {"grid": {"import_limit": "5 MW", "export_limit": "1 MW", "stable_time": "20 s"} | (grid or {})}
    unit = 0
    for kind, default in DEFAULTS.items():
        changes = kinds.get(kind, {})
        data[kind] = []
        for change in changes if isinstance(changes, list) else [changes]:
            unit += 1
            data[kind].append(connection(kind, unit) | default | change)
    data["grid"].setdefault("formed_by", [device["name"] for device in (data["generator"] + data["battery"])[:1]])
    return data


def connection(kind, unit):
    profile = f"generic-{kind}" if kind in ("generator", "switch") else "sunspec"
    return {"address": "tcp://127.0.0.1:0", "unit": unit, "profile": profile, "timeout": "20 s", "max_backoff": "0.1 s"}


def site(grid=None, **kinds):
    return Equipment.model_validate(site_data(grid, **kinds))


def plan(*, battery=0.0, generator=0.0, curtail_to=None, load=3.0, start_s=START_S, seconds=86400.0):
    dispatch = Dispatch(
        interactive_servers=0,
        batch_taken=(),
        batch_dropped=(),
        load_mw=load,
        renewable_mw=curtail_to or 0.0,
        generator_mw=generator,
        charge_mw=max(-battery, 0.0),
        discharge_mw=max(battery, 0.0),
        grid_mw=0.0,
        unserved_mw=0.0,
        marginal_price=50.0,
    )
    end_s = start_s + seconds
    curtailed = curtail_to is not None
    return Plan(start_s=start_s, end_s=end_s, valid_until_s=end_s, dispatch=dispatch, curtailed=curtailed, reason="")


class Rig:
    def __init__(self, equipment=None, *, load=3.0, sun=0.0, cycle_s=1.0, fixed_output=(), **traits):
        self.equipment = equipment or site()
        self.plant = Microgrid(self.equipment, Traits(**traits), fixed_output)
        self.plant.load_mw = load
        self.plant.set_sun(sun)
        self.cycle_s = cycle_s
        self.capabilities = {
            device.name: Capabilities(controllable=True, has_load_setpoint=device.name not in fixed_output)
            for _, device in self.equipment.devices()
        }
        self.state = ControlState()
        self.plan, self.next_plan = plan(), None
        self.clock_offset_s = START_S
        self.silent, self.stuck, self.locked_out = set(), set(), set()
        self.unread = set()  # in this cycle, though they take commands
        self.falsified = {}  # device -> fields of its reading
        self.observing = False
        self.directives = Directives()
        self.only_changes = False  # as the bus writes, to a device with no revert timer
        self._written = {}
        self._readings = {}

    @property
    def now_s(self):
        return self.clock_offset_s + self.plant.elapsed_s

    @property
    def alarms(self):
        return {(str(alarm.kind), alarm.subject) for alarm in self.decision.alarms}

    @property
    def grid_mw(self):
        return self.plant.balance().grid_mw

    def power_mw(self, name):
        return self.plant.balance().by_machine_mw[name]

    def record(self, name="gen"):
        return self.state.durable.generators[name]

    def resources(self, ahead_s=0.0):
        return resources(self.equipment, self.state, self.snapshot, self.snapshot.now_s + ahead_s)

    def look(self):
        elapsed_s = self.plant.elapsed_s
        for name in sorted(self.capabilities.keys() - self.silent - self.unread):
            reading = self._readings[name][0] if name in self.stuck else self.plant.read(name)
            self._readings[name] = replace(reading, **self.falsified.get(name, {})), elapsed_s
        return Snapshot(
            now_s=self.now_s,
            monotonic_s=elapsed_s,
            cycle_s=self.cycle_s,
            samples={name: Sample(reading, elapsed_s - at_s) for name, (reading, at_s) in self._readings.items()},
            capabilities=self.capabilities,
            locked_out=frozenset(self.locked_out),
            observing=self.observing,
            directives=self.directives,
            modelled_load=Span(2.0, 6.0),
        )

    def cycle(self):
        self.snapshot = self.look()
        self.state, self.decision = step(self.equipment, self.state, self.snapshot, self.plan, self.next_plan)
        due = {name: command for name, command in self.decision.commands.items() if name not in self.decision.resend}
        for name, command in due.items():
            repeated = self.only_changes and self._written.get(name) == command
            if name not in self.silent and not self.observing and not repeated:
                self.plant.command(name, command)
        self._written = due
        self.plant.advance(self.cycle_s)
        return self.decision

    def run(self, cycles, watch=lambda rig: None):
        """What `watch` saw after each cycle."""
        return [self.cycle() and watch(self) for _ in range(cycles)]

    def restart(self):
        self.state = ControlState(durable=self.state.durable)
