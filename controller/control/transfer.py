"""Generators that turn out to sit behind a transfer switch, although the config lets emsd start them.

A request to run moves the site onto such a set, and holds it there while the utility is healthy. So the request is
withdrawn at once if it caused the transfer, and after a wait if it may be what keeps the site from going back.
"""

from dataclasses import replace

from controller.control.devices import DeviceStates, Generator, seen_mw
from controller.control.generators import carries_load, engine
from controller.control.snapshot import Answer, BusFormer, Snapshot
from controller.control.state import GeneratorPhase, GeneratorRecord, TopologyEstimate
from drivers.devices import EngineState

LONGEST_TRANSFER_DELAY_S = 120.0  # after the warm-up; a set that has run beside the grid for longer can do so
RETRANSFER_S = 20.0  # a transfer switch goes back at once when its generator stops
RETURN_WAIT_S = 300.0


def note_transfer(
    record: GeneratorRecord, generator: Generator, topology: TopologyEstimate, snapshot: Snapshot, *, just_lost: bool
) -> GeneratorRecord:
    if generator.name in snapshot.locked_out:
        return replace(record, transfers=0, transfers_site=False)
    if record.transfers_site and record.phase is GeneratorPhase.IDLE and topology.on_grid_since_s is not None:
        # Against the config's word it takes a second time, since a test on load may have come by chance.
        return replace(record, transfers_site=generator.settings.operation is None or record.transfers > 1)
    if record.may_hold_transfer and record.phase is GeneratorPhase.IDLE and topology.on_grid_since_s is not None:
        return replace(record, may_hold_transfer=False)
    if not topology.lost:
        return record
    held = topology.voltage_held
    utility_stayed = held is not None and held.low <= topology.connected.since_s <= held.high
    # An outage can open the switch and be over before the meter's lag lets the disconnection show.
    after_dip = topology.connected.since_s - topology.dipped_s <= RETRANSFER_S
    utility_stayed = utility_stayed and topology.connected.settled is Answer.NO and not after_dip
    if record.transfers_site:
        # Off the utility without the generator: so something else had disconnected the site, and it needs the set.
        mistaken = utility_stayed and _off_without(generator, topology, snapshot.monotonic_s)
        return replace(record, transfers_site=False, phase=GeneratorPhase.IDLE) if mistaken else record
    undeclared = generator.settings.operation is None
    if record.phase is GeneratorPhase.IDLE:  # one that starts by itself also keeps running by itself
        self_started = undeclared and engine(generator) in (EngineState.STARTING, EngineState.RUNNING)
        return replace(record, may_hold_transfer=self_started or record.may_hold_transfer)
    just_started = record.phase in (GeneratorPhase.STARTING, GeneratorPhase.WARMING) or (
        record.phase is GeneratorPhase.LOADED and snapshot.now_s - record.phase_since_s <= LONGEST_TRANSFER_DELAY_S
    )
    if not (just_lost and (just_started or utility_stayed)):
        return record
    if just_started and utility_stayed and carries_load(generator):
        return replace(
            record,
            transfers=record.transfers + 1,
            transfers_site=True,
            phase=GeneratorPhase.COOLING,
            phase_since_s=snapshot.now_s,
        )
    return replace(record, may_hold_transfer=undeclared)


def could_delay_return(generator: Generator, topology: TopologyEstimate, devices: DeviceStates, now_s: float) -> bool:
    """Whether a new request might keep the site off a live utility, and the site has not been shown to need it."""
    if generator.settings.operation is not None:
        return False
    if Answer.NO not in (topology.connected.settled, topology.utility_live.settled):  # it may be back already
        unasked_mw = seen_mw(battery for battery in devices.batteries if battery.last_setpoint_mw is None)
        return unasked_mw <= 0 and not any(carries_load(each) for each in devices.generators)
    measured = any(meter.reading and meter.reading.voltage_v is not None for meter in devices.grid_meters)
    if measured and topology.voltage_held is None and topology.utility_live.settled is not Answer.YES:
        return False  # the utility is dead
    in_transit = now_s - generator.history.running_s <= RETRANSFER_S
    return in_transit or (
        utility_may_be_back(topology, devices, now_s) and not _off_without(generator, topology, now_s)
    )


def _off_without(generator: Generator, topology: TopologyEstimate, now_s: float) -> bool:
    """The site has stayed off the utility although this set is not running."""
    turning = engine(generator) in (EngineState.STARTING, EngineState.RUNNING)
    lasted = now_s - max(topology.former_since_s, generator.history.running_s) > RETRANSFER_S
    return topology.former in (BusFormer.BATTERY, BusFormer.NONE) and lasted and not turning


def utility_may_be_back(topology: TopologyEstimate, devices: DeviceStates, now_s: float, for_s: float = 0.0) -> bool:
    """Without a grid meter nothing shows the utility while the site is off it, so only the time counts."""
    if not devices.grid_meters:
        return now_s - topology.connected.since_s >= RETURN_WAIT_S
    held = topology.voltage_held
    if not for_s and topology.utility_live.settled is Answer.YES:  # through one odd sample, too
        return True
    return held is not None and now_s - max(held.low, topology.connected.since_s) >= for_s
