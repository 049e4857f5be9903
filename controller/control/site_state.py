"""Everything that is known in a cycle before anything is decided."""

import math
from dataclasses import dataclass

from controller.control.delivery import gives_its_rating
from controller.control.devices import Battery, DeviceStates, Generator
from controller.control.generators import Records, carries_load, engine, is_on_bus, takes_load_setpoint
from controller.control.plan import Plan
from controller.control.settings import Equipment
from controller.control.sharing import Span
from controller.control.snapshot import Answer, Mode, Snapshot
from controller.control.state import GeneratorPhase, TopologyEstimate
from controller.control.topology import Supply
from drivers.devices import EngineState


@dataclass(frozen=True, kw_only=True)
class Formers:
    """The devices that are left to follow the load, and get no setpoint."""

    names: frozenset[str] = frozenset()
    batteries: tuple[Battery, ...] = ()  # those of them that are seen to be fit for it now
    generators: tuple[Generator, ...] = ()
    unseen_batteries: tuple[Battery, ...] = ()  # if none is: those that give no reading, and may be doing it
    unseen_generators: tuple[Generator, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SiteState:
    equipment: Equipment
    snapshot: Snapshot
    devices: DeviceStates
    records: Records
    topology: TopologyEstimate
    supply: Supply
    flowing: Answer  # through the grid meters
    formers: Formers
    mode: Mode
    import_limit_mw: float  # with the feeds as they are
    lost_feeds: tuple[str, ...]
    load_mw: float | None  # None only in the safe mode
    recent_load: Span  # over the last `outage_delay`: starts go by its low end, and stops by its high end
    usual_load_mw: float  # when it was last seen to be served: an island that is short shows only its supply
    import_is_proven: bool  # no reading says, or may hide, that the site draws more than it is taken to
    load_meters_overread: bool
    battery_trial_mw: float | None  # the most that the batteries may give or take while their sign is in question
    formers_respond: bool  # forming generators have lately taken up whatever load was left to them
    available_mw: float  # renewables
    plan: Plan | None  # set only in the plan mode
    next_plan: Plan | None

    @property
    def islanded(self) -> bool:
        return self.mode is Mode.ISLAND

    @property
    def on_grid(self) -> bool:
        return self.supply is Supply.ON_GRID

    @property
    def off_grid(self) -> bool:
        return self.supply is Supply.OFF_GRID

    @property
    def paused(self) -> bool:
        return self.snapshot.directives.paused


def find_formers(equipment: Equipment, devices: DeviceStates, records: Records, supply: Supply) -> Formers:
    """Off the grid, those that are meant to. Even in doubt, any generator that runs under its own control."""
    if supply is Supply.ON_GRID:
        return Formers()
    configured = equipment.grid_formers
    names = set(configured if supply is Supply.OFF_GRID else ())
    for generator in devices.generators:
        own_control = generator.standby or records[generator.name].phase is GeneratorPhase.IDLE
        may_run = engine(generator) is EngineState.RUNNING or (
            generator.reading is None and (generator.standby or generator.name in configured)
        )
        # One without a load setpoint gives its rating, unless it has gone over to sharing an island's load.
        shares = supply is Supply.OFF_GRID and not takes_load_setpoint(generator) and carries_load(generator)
        if (own_control and may_run) or (shares and not gives_its_rating(generator)):
            names.add(generator.name)
    batteries = tuple(each for each in devices.batteries if each.name in names and each.healthy)
    carried = any(carries_load(each) for each in devices.generators if each.name in names)
    if supply is Supply.OFF_GRID and not (batteries or carried):  # at a fixed load, no other set could hold the bus
        names.update(each.name for each in devices.generators if engine(each) is EngineState.RUNNING)
    generators = tuple(
        each
        for each in devices.generators
        if each.name in names and engine(each) is EngineState.RUNNING and each.delivers.high > 0
    )
    unseen = tuple(each for each in devices.generators if each.name in names and each.reading is None)
    # One that gives nothing may not have joined the bus, and then says nothing of a former that is unseen.
    if batteries or any(map(is_on_bus, generators)) or (generators and not unseen):
        return Formers(names=frozenset(names), batteries=batteries, generators=generators)
    return Formers(
        names=frozenset(names),
        unseen_batteries=tuple(each for each in devices.batteries if each.name in names and each.reading is None),
        unseen_generators=unseen,
    )


def is_sound(plan: Plan) -> bool:
    dispatch = plan.dispatch
    powers = (dispatch.load_mw, dispatch.renewable_mw, dispatch.generator_mw, dispatch.charge_mw, dispatch.discharge_mw)
    return all(math.isfinite(power) for power in powers)


def plan_in_force(now_s: float, *oldest_first: Plan | None) -> Plan | None:
    valid = [plan for plan in oldest_first if plan and is_sound(plan) and plan.start_s <= now_s < plan.valid_until_s]
    return valid[-1] if valid else None
