"""Each shipped profile against registers and frames written out here from the vendors' maps."""

import pytest

from drivers.devices import (
    BatteryReading,
    Capabilities,
    EngineState,
    GeneratorReading,
    InverterReading,
    LimitOutput,
    MeterReading,
    Release,
    Run,
    SetPower,
    SwitchReading,
)
from drivers.profiles.profile import load_profile, shipped_names
from tests.drivers.rig import Registers, apply, load_capture, reading, words, write_frame


def janitza():
    registers = Registers(holding={19000: [0] * 122})
    for address, value in {19000: 231.5, 19026: -1500.0, 19050: 49.75, 19068: 8000.0, 19076: 250.0}.items():
        registers.put(address, words("f", value))
    return registers


def victron():
    grid = {820: words("3h", 1000, 2000, -500), 826: [1]}
    return Registers(holding={**grid, 842: [800, 64], 2700: [30], 2716: [0, 0], 2902: [1]})


def huawei():
    registers = Registers(holding={37100: [0] * 20, 37758: [0] * 10, 47075: [0] * 26, 47246: [1, 0, 0, 0, 0]})
    longs = {30075: 11000, 32064: 6200, 37101: 2304, 37113: 900, 37758: 15000, 37765: 2500, 47075: 5000, 47077: 4500}
    for address, value in longs.items():
        registers.put(address, words("i", value))
    for address, value in {37118: 4998, 37760: 425, 40125: 1000}.items():
        registers.put(address, [value])
    return registers


def deepsea():
    basics = {772: [1, 0, 0x0400], 1027: [83, 0, 0, 1500], 1408: [3], 4104: [0, 0]}
    return Registers(holding={**basics, 1536: words("i", 1_250_000), 1798: words("I", 90_000)})


def comap():
    return Registers(holding={1013: [0, 125], 1020: [640], 1055: [71], 1298: [8], 1382: [2]}, coil={4700: [0]})


def generic_generator():
    return Registers(holding={0: words("iHHIHH", 4_400_000, 3, 6250, 7200, 1, 0), 100: [0] * 4})


def generic_switch():
    return Registers(discrete={0: [0]})


def generator(power_w, engine, fuel_level, run_time_s):
    measured = {"power_w": power_w, "engine": engine, "fuel_level": fuel_level, "run_time_s": run_time_s}
    return GeneratorReading(**measured, local_mode=False, faulted=False)


READINGS = {
    ("janitza-umg", "meter"): (
        janitza,
        MeterReading(power_w=-1500, voltage_v=231.5, frequency_hz=49.75, imported_wh=8000, exported_wh=250),
    ),
    ("victron-gx", "meter"): (victron, MeterReading(power_w=2500)),
    ("victron-gx", "switch"): (victron, SwitchReading(closed=True)),
    ("victron-gx", "battery"): (victron, BatteryReading(power_w=-800, state_of_charge=0.64, local_mode=False)),
    ("huawei-sun2000", "meter"): (huawei, MeterReading(power_w=-900, voltage_v=230.4, frequency_hz=49.98)),
    ("huawei-sun2000", "inverter"): (huawei, InverterReading(power_w=6200, rated_w=11000)),
    ("huawei-sun2000", "battery"): (
        huawei,
        BatteryReading(power_w=-2500, state_of_charge=0.425, max_charge_w=5000, max_discharge_w=4500, capacity_wh=15e3),
    ),
    ("deepsea-gencomm", "generator"): (deepsea, generator(1.25e6, EngineState.RUNNING, 0.83, 90_000)),
    ("comap-intelilite", "generator"): (comap, generator(640e3, EngineState.RUNNING, 0.71, 12.5 * 3600)),
    ("generic-generator", "generator"): (generic_generator, generator(4.4e6, EngineState.COOLING, 0.625, 7200)),
    ("generic-switch", "switch"): (generic_switch, SwitchReading(closed=False)),
}
CAPTURED = {
    "eastron-sdm630": ("eastron-sdm630-meter", (1820.892, 234.636, 49.9, 8608, 0)),
    "schneider-iem3000": ("schneider-iem3255-meter", (-607, 239.29, 50.066, 82872323, 1043100)),
}
# Each command in turn, with the frames that it must send.
FRAMES = {
    ("victron-gx", "battery"): [
        # The site draws 1700 W besides the battery, so a discharge of 3000 W means exporting 1300 W.
        (SetPower(3000), [write_frame(2716, *words("i", -1300))]),
        (SetPower(-1000), [write_frame(2716, 0, 2700)]),
        (Release(), [write_frame(2716, 0, 30)]),
    ],
    ("huawei-sun2000", "inverter"): [
        (LimitOutput(2750), [write_frame(40125, 250)]),
        (Release(), [write_frame(40125, 1000)]),
    ],
    ("huawei-sun2000", "battery"): [
        (
            SetPower(-3000),
            [write_frame(*frame) for frame in [(47087, 1), (47247, 0, 3000), (47083, 1), (47246, 0), (47100, 1)]],
        ),
        (SetPower(4000), [write_frame(47249, 0, 4000), write_frame(47083, 1), write_frame(47100, 2)]),
        (Release(), [write_frame(47100, 0)]),
    ],
    ("deepsea-gencomm", "generator"): [
        (Run(5e5), [write_frame(4104, 35732, 65535 - 35732)]),
        (Run(6e5), []),
        (Release(), [write_frame(4104, 35733, 65535 - 35733)]),
    ],
    ("comap-intelilite", "generator"): [(Run(None), ["05125cff00"]), (Release(), ["05125c0000"])],
    ("generic-generator", "generator"): [
        (Run(5e5), [write_frame(100, *words("I", 500_000)), write_frame(102, 60), write_frame(103, 1)]),
        (Run(None), [write_frame(102, 60), write_frame(103, 2)]),
        (Release(), [write_frame(103, 0)]),
    ],
}


def test_no_shipped_profile_is_left_out_here():
    roles = {(name, kind): role for name in shipped_names() for kind, role in load_profile(name).roles.items()}
    assert set(roles) == {*READINGS, *((name, "meter") for name in CAPTURED)}
    assert {key for key, role in roles.items() if role.sequences()} == set(FRAMES)


@pytest.mark.parametrize(("profile", "kind"), READINGS)
def test_decoded_values(rig, profile, kind):
    registers, expected = READINGS[profile, kind]
    assert reading(rig.bus_on(registers(), kind, profile=profile)) == expected


@pytest.mark.parametrize("profile", CAPTURED)
def test_decoded_values_of_a_capture(rig, data_dir, profile):
    name, expected = CAPTURED[profile]
    meter = reading(rig.bus_on(load_capture(data_dir, name)[1], "meter", profile=profile))
    assert tuple(vars(meter).values()) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("profile", "kind"), FRAMES)
def test_exact_frames(rig, profile, kind):
    registers = READINGS[profile, kind][0]()
    bus = rig.bus_on(registers, kind, profile=profile)
    for wish, frames in FRAMES[profile, kind]:
        apply(bus, wish)
        assert registers.take_writes() == frames


@pytest.mark.parametrize(
    ("profile", "kind", "load", "timer"),
    [
        ("generic-generator", "generator", True, True),
        ("deepsea-gencomm", "generator", False, False),
        ("huawei-sun2000", "battery", False, True),
        ("victron-gx", "battery", False, False),
    ],
)
def test_capabilities(profile, kind, load, timer):
    expected = Capabilities(controllable=True, has_load_setpoint=load, has_revert_timer=timer)
    assert load_profile(profile).roles[kind].capabilities() == expected


def test_eastron_is_read_in_one_even_request_within_its_limit(rig, data_dir):
    registers = load_capture(data_dir, "eastron-sdm630-meter")[1]
    reading(rig.bus_on(registers, "meter", profile="eastron-sdm630"))
    assert registers.take_reads() == [(0, 76)]


@pytest.mark.parametrize(("speed", "engine"), [(1500, EngineState.RUNNING), (0, EngineState.STOPPED), (0xFFFC, None)])
def test_deepsea_without_an_engine_state_goes_by_speed(rig, speed, engine):
    registers = Registers(holding={772: [2, 0, 0x1000], 1027: [0xFFFB, 0, 0, speed], 1536: [0x7FFF, 0xFFFD]})
    bus = rig.bus_on(registers, "generator", profile="deepsea-gencomm")
    assert reading(bus) == GeneratorReading(engine=engine, local_mode=True, faulted=True)
    registers.take_reads()
    reading(bus)
    assert [address for address, _ in registers.take_reads()] == [772, 1027, 1536, 774]


def test_huaweis_timer_counts_minutes_and_is_never_rounded_to_zero(rig):
    registers = huawei()
    apply(rig.bus_on(registers, "battery", profile="huawei-sun2000", revert_time="5 s"), SetPower(1))
    assert write_frame(47083, 1) in registers.take_writes()


def test_the_generic_generator_in_manual_mode_with_a_fault(rig):
    registers = generic_generator()
    registers.put(6, [0, 5])
    found = reading(rig.bus_on(registers, "generator", profile="generic-generator"))
    assert (found.local_mode, found.faulted) == (True, True)


@pytest.mark.parametrize(("source", "closed"), [(0, None), (2, False), (240, False)])
def test_victrons_unknown_input_is_not_an_outage(rig, source, closed):
    assert reading(rig.bus_on(Registers(holding={826: [source]}), "switch", profile="victron-gx")).closed is closed


def test_a_comap_needs_only_its_power_state_and_mode(rig):
    bus = rig.bus_on(Registers(holding={1020: [640], 1298: [8], 1382: [2]}), "generator", profile="comap-intelilite")
    assert reading(bus) == generator(640e3, EngineState.RUNNING, None, None)
