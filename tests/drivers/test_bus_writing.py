"""What goes on the wire when a command arrives every cycle, judged from the device's side."""

import math
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.commander import Commander
from drivers.devices import LimitOutput, Outcome, Release, Run, SetPower, WriteResult
from drivers.driver import Order
from drivers.modbus.errors import RefusedError
from simulators.devices.faults import Fault
from tests.drivers.rig import AMPLE_S, RTU, TCP, Registers, apply, command, exception, poll_until, spec, write_frame
from tests.support import wait_for

TIMED = [
    ("battery", "sunspec", None, SetPower(-4000)),
    ("battery", "sunspec", [802, 124], SetPower(-4000)),
    ("battery", "huawei-sun2000", None, SetPower(-4000)),
    ("inverter", "sunspec", None, LimitOutput(4000)),
    ("inverter", "sunspec", [103, 120, 123], LimitOutput(4000)),
    ("generator", "generic-generator", None, Run(4000)),
]
STOP = write_frame(4104, 35733, 29802)


def deepsea(rig, **keys):
    registers = Registers(holding={772: [1, 0, 0], 1027: [50, 0, 0, 0], 1536: [0, 0], 4104: [0, 0]})
    return registers, rig.bus_on(registers, "generator", profile="deepsea-gencomm", **keys)


@pytest.mark.parametrize(("kind", "profile", "models", "wish"), TIMED)
def test_a_setpoint_outlasts_the_revert_timer_but_not_its_controller(rig, clock, kind, profile, models, wish):
    bus = rig.simulate(spec(kind, profile=profile), models=models and {kind: models})
    commands = rig.physics[kind].commands
    for _ in range(30):
        apply(bus, wish)
        clock.advance(10)
        rig.server.tick()
    assert set(commands) == {wish}
    for _ in range(6):
        bus.write({}, AMPLE_S)
        clock.advance(10)
        rig.server.tick()
    assert commands[-1] == Release()


def test_an_inverter_reverts_to_its_fallback_and_stays_there_when_released(rig, clock):
    bus = rig.simulate(spec("inverter", fallback_limit=0.25))
    for wish in (LimitOutput(15_000), Release()):
        apply(bus, wish)
        clock.advance(3600)
        rig.server.tick()
    assert rig.physics["inverter"].commands == [LimitOutput(15_000), LimitOutput(5000), LimitOutput(5000)]


def test_flash_is_not_rewritten_for_a_refresh_for_jitter_or_after_a_restart(rig, clock):
    bus = rig.simulate(spec("battery", profile="huawei-sun2000"))
    for cycle in range(40):
        apply(bus, SetPower(4000 + 50 * (cycle % 4)))  # the deadband is 200 W
        clock.advance(10)
    apply(rig.bus(rig.server.specs["battery"]), SetPower(4000))
    assert rig.server.flash_writes("battery") == 1
    apply(bus, SetPower(4200))
    assert rig.server.flash_writes("battery") == 2


@pytest.mark.parametrize("power_w", [0, -50])
def test_the_deadband_never_holds_back_a_stop_or_a_reversal(rig, power_w):
    bus = rig.simulate(spec("battery", profile="huawei-sun2000"))
    apply(bus, SetPower(100))
    apply(bus, SetPower(power_w))
    assert rig.physics["battery"].commands[-1] == SetPower(power_w)


def test_a_release_is_sent_once_at_the_start_and_again_after_an_outage_or_a_lock_out(rig, clock):
    registers, bus = deepsea(rig)

    def frames_of_three_cycles():
        for _ in range(3):
            apply(bus, Release())
            clock.advance(3600)
        return registers.take_writes()

    assert frames_of_three_cycles() == [STOP]
    registers.intercept = lambda request, _: exception(request, 11)
    poll_until(bus, "generator", online=False)
    assert command(bus, Release()).outcome is Outcome.TIMED_OUT
    assert bus.health()["generator"].last_write.outcome is Outcome.TIMED_OUT
    registers.intercept = lambda _, reply: reply
    poll_until(bus, "generator", online=True)
    assert frames_of_three_cycles() == [STOP]
    bus.write({}, AMPLE_S)
    assert frames_of_three_cycles() == [STOP]


def test_a_refused_release_is_reported_and_retried(rig, clock):
    bus = rig.simulate(spec("battery"))
    apply(bus, SetPower(-4000))
    rig.server.set_fault("battery", Fault.REFUSE_WRITES)
    for _ in range(2):
        result = command(bus, Release())
        assert (result.outcome, "exception 3" in result.reason) == (Outcome.REFUSED, True)
        clock.advance(0.1)
    assert bus.health()["battery"].last_write == result
    assert bus.health()["battery"].online
    assert (bus.health()["battery"].read_failures, bus.health()["battery"].write_failures) == (0, 2)
    rig.server.set_fault("battery", None)
    apply(bus, Release())
    assert rig.physics["battery"].commands == [SetPower(-4000), Release()]


def test_a_refused_setpoint_backs_off_but_holds_up_nothing_else(rig, clock):
    bus = rig.simulate(spec("battery"))
    rig.server.set_fault("battery", Fault.REFUSE_WRITES)
    tried_s = []
    for second in range(200):
        before = rig.server.writes("battery")
        assert command(bus, SetPower(-4000 - second)).outcome is Outcome.REFUSED
        tried_s += [second] * (rig.server.writes("battery") - before)
        clock.advance(1)
    assert tried_s == [0, 1, 3, 7, 15, 31, 63, 123, 183]
    assert bus.health()["battery"].write_failures == len(tried_s)
    rig.server.set_fault("battery", None)
    for wish in (SetPower(0), SetPower(100), Release()):
        apply(bus, wish)
    assert command(bus, SetPower(-4000)).outcome is Outcome.REFUSED
    clock.advance(60)
    apply(bus, SetPower(-4000))


@pytest.mark.parametrize(
    ("held_w", "wish_w", "refusals", "left_with"),
    [
        (-4000, 3000, 1, SetPower(0)),
        (-4000, -3000, 1, SetPower(0)),
        (-4000, 3000, 2, Release()),
        (-4000, -3900, 1, SetPower(-4000)),
        (4000, 1000, 1, SetPower(0)),
        (4000, 3000, 1, SetPower(4000)),
        (3000, 4000, 1, SetPower(3000)),
        (-3000, -4000, 1, SetPower(-3000)),
    ],
)
def test_a_refusal_ends_the_old_setpoint_where_rest_does_less_harm(clock, held_w, wish_w, refusals, left_with):
    commander, taken = refusing_battery(clock, lambda command: command in [SetPower(wish_w), SetPower(0)][:refusals])
    commander.send(SetPower(held_w), None, urgent=False)
    with pytest.raises(RefusedError):
        commander.send(SetPower(wish_w), None, urgent=False)
    assert taken[-1] == left_with


def test_a_refused_setpoint_does_not_hold_up_a_much_smaller_one(clock):
    commander, taken = refusing_battery(clock, lambda command: command.power_w > 2500)
    for wish_w in (4000, 3900, 2000):
        with suppress(RefusedError):
            commander.send(SetPower(wish_w), None, urgent=False)
    assert taken == [SetPower(2000)]


def refusing_battery(clock, refuses):
    taken = []

    def write(frame):
        if refuses(frame.command):
            raise RefusedError(3, "the setpoint")
        taken.append(frame.command)

    driver = SimpleNamespace(
        heartbeat_is_timer=False,
        heartbeat=lambda _: (),
        encode=lambda command: Order(writes=(SimpleNamespace(command=command, flash=False),)),
    )
    return Commander(spec("battery"), driver, SimpleNamespace(write=write), clock.monotonic), taken


def test_a_blocking_release_outlasts_an_outage_and_refusals(rig):
    registers, bus = deepsea(rig, max_backoff="600 s")
    codes = {3: [11, 11], 16: [4, 4]}
    registers.intercept = lambda request, reply: (
        exception(request, left.pop()) if (left := codes[request[0]]) else reply
    )
    assert bus.release(["generator"], AMPLE_S)["generator"].outcome is Outcome.APPLIED
    assert registers.take_writes() == [STOP] * 3


@pytest.mark.parametrize("address", [TCP, RTU])
def test_a_blocking_release_frees_a_predecessors_devices_and_reports_the_dead_one(rig, address):
    specs = rig.serve(
        spec("battery", "dead", address=address, timeout="50 ms"), spec("battery", address=address, unit=2)
    )
    with rig.bus(specs["battery"]) as predecessor:
        apply(predecessor, SetPower(4000))
    rig.server.set_fault("dead", Fault.SILENCE)
    bus = rig.bus(*specs.values())
    results = wait_for(lambda: (results := bus.release(specs, 0.5))["battery"].outcome is Outcome.APPLIED and results)
    assert results["dead"].outcome is Outcome.TIMED_OUT
    assert rig.physics["battery"].commands == [SetPower(4000), Release()]


@pytest.mark.parametrize(("later", "frames"), [({}, []), ({"generator": Release()}, [STOP])])
def test_a_queued_command_that_is_no_longer_wanted_is_never_sent(rig, later, frames):
    registers, bus = deepsea(rig)
    unblocked = threading.Event()
    registers.intercept = lambda _, reply: unblocked.wait(AMPLE_S) and reply
    assert bus.write({"generator": Run(None)}, 0)["generator"].outcome is Outcome.TIMED_OUT
    bus.write(later, 0)
    unblocked.set()
    for _ in range(2):
        bus.poll(AMPLE_S)
    assert registers.take_writes() == frames


def test_a_queued_command_expires_if_its_controller_goes_quiet(rig):
    slow, registers = Registers(holding={19000: [0] * 78}), Registers(holding={0: [0] * 6 + [1, 0], 100: [0] * 4})
    address = rig.listen({1: slow, 2: registers})
    bus = rig.bus(
        spec("meter", address=address, profile="janitza-umg", timeout="600 ms"),
        spec("generator", address=address, unit=2, profile="generic-generator", timeout="100 ms"),
    )
    reached, submitted = threading.Event(), threading.Event()
    slow.intercept = lambda *_: reached.set() or (submitted.wait(AMPLE_S) and time.sleep(0.15))
    bus.poll(0)
    assert reached.wait(AMPLE_S)
    bus.write({"generator": Run(None)}, 0)
    submitted.set()
    assert wait_for(lambda: bus.health()["generator"].last_write).outcome is Outcome.TIMED_OUT
    assert registers.take_writes() == []


@pytest.mark.parametrize("wish", [SetPower(1), Run(math.nan), Run(math.inf)])
def test_a_command_that_makes_no_sense_is_refused(rig, wish):
    registers, bus = deepsea(rig)
    assert command(bus, wish).outcome is Outcome.REFUSED
    assert registers.take_writes() == []


def test_a_read_only_bus_writes_nothing_not_even_a_release(rig):
    registers = Registers(holding={0: [0] * 6 + [1, 0], 100: [0] * 4})
    bus = rig.bus(spec("generator", address=rig.listen(registers), profile="generic-generator"), read_only=True)
    assert command(bus, Run(1)).outcome is Outcome.REFUSED
    assert bus.release(["generator"], AMPLE_S)["generator"].outcome is Outcome.REFUSED
    assert bus.poll(AMPLE_S)
    assert registers.take_writes() == []


def test_flash_that_does_not_keep_a_value_is_not_written_at_every_refresh(rig, clock):
    registers = Registers(holding={37758: [0] * 10, 47075: [0] * 26, 47246: [0] * 5})
    registers.intercept = lambda _, reply: registers.put(47087, [0]) or reply
    bus = rig.bus_on(registers, "battery", profile="huawei-sun2000")
    for _ in range(30):
        apply(bus, SetPower(-3000))
        clock.advance(30)
    assert registers.take_writes().count(write_frame(47087, 1)) == 1


def test_a_device_found_in_local_mode_gets_no_command_that_was_queued_before(rig):
    registers, bus = deepsea(rig)
    registers.put(772, [2])
    assert command(bus, Release()) == WriteResult(Outcome.REFUSED, "it is in local or manual mode")
    assert registers.take_writes() == []


def test_a_device_that_can_no_longer_be_read_is_still_released(rig):
    registers, bus = deepsea(rig)
    apply(bus, Run(None))
    registers.intercept = lambda request, reply: exception(request, 4) if request[0] == 3 else reply
    poll_until(bus, "generator", online=False)
    registers.take_writes()
    assert command(bus, Run(None)).outcome is Outcome.TIMED_OUT
    assert bus.release(["generator"], 5)["generator"].outcome is Outcome.APPLIED
    assert registers.take_writes() == [STOP]


def test_a_device_that_never_matched_its_profile_is_not_written(rig):
    registers = Registers(holding={4104: [0, 0]})
    bus = rig.bus_on(registers, "generator", profile="deepsea-gencomm")
    assert [command(bus, Release()).outcome for _ in range(2)] == [Outcome.TIMED_OUT] * 2
    assert registers.take_writes() == []


def test_a_setpoint_that_numpy_computed_is_written(rig):
    apply(rig.simulate(spec("battery")), SetPower(np.float64(-4000)))
    assert set(rig.physics["battery"].commands) == {SetPower(-4000)}
