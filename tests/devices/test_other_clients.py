"""Clients that share no code with ours agree with the simulated devices."""

import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceRTU, SunSpecModbusClientDeviceTCP

from drivers.devices import LimitOutput, Run, SetPower
from tests.drivers.rig import AMPLE_S, RTU, TCP, spec
from tests.support import program


def mbpoll(device, options, *values):
    endpoint = device.settings.endpoint
    link = ["-m", "tcp", "-p", str(endpoint.port)] if endpoint.port else ["-m", "rtu", "-b", "9600", "-P", "none"]
    arguments = [program("mbpoll"), "-1", "-0", "-B", "-o", "10", *link, *options.split(), endpoint.host, *values]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)], done.stderr


@pytest.mark.parametrize("address", [TCP, RTU])
def test_mbpoll_reads_and_writes(rig, address):
    devices = rig.serve(
        spec("meter", address=address, unit=1, profile="eastron-sdm630"),
        spec("generator", address=address, unit=2, profile="generic-generator"),
        spec("switch", address=address, unit=3, profile="generic-switch"),
        spec("generator", "comap", address=address, unit=4, profile="comap-intelilite"),
        spec("meter", "sunspec", address=address, unit=5),
    )
    line = devices["meter"]
    assert mbpoll(line, "-a 1 -t 3:float -r 52")[0] == [-12000]
    assert mbpoll(line, "-a 2 -t 4:int -r 0")[0] == [7000]
    assert mbpoll(line, "-a 3 -t 1 -r 0")[0] == [1]
    assert mbpoll(line, "-a 5 -t 4:float -r 40098")[0] == [-12000]
    assert "Illegal data address" in mbpoll(line, "-a 2 -t 4 -r 50")[1]
    assert "Illegal data address" in mbpoll(line, "-a 2 -t 4 -r 2", "1")[1]
    mbpoll(line, "-a 2 -t 4:int -r 100", "123456")
    mbpoll(line, "-a 2 -t 4 -r 103", "1")
    mbpoll(line, "-a 4 -t 0 -r 4700", "1")
    assert rig.physics["generator"].commands == [Run(123456)]
    assert rig.physics["comap"].commands == [Run(None)]


def scan(rig, device):
    endpoint = device.settings.endpoint
    if endpoint.port:
        client = SunSpecModbusClientDeviceTCP(1, endpoint.host, endpoint.port, timeout=AMPLE_S)
    else:
        client = SunSpecModbusClientDeviceRTU(1, endpoint.host, timeout=AMPLE_S)
    rig.callback(client.close)
    client.scan()
    return client.models


@pytest.mark.parametrize("address", [TCP, RTU])
def test_pysunspec2_reads_and_commands_a_battery(rig, address):
    models = scan(rig, rig.serve(spec("battery", address=address))["battery"])
    assert models[1][0].Md.value == "Simulated battery"
    assert (models[701][0].W.cvalue, models[702][0].WMaxRtg.cvalue, models[713][0].SoC.cvalue) == (-3000, 20000, 55)
    controls = models[704][0]
    controls.WSetMod.value, controls.WSet.cvalue, controls.WSetEna.value = 1, -1234, 1
    controls.write()
    assert rig.physics["battery"].commands[-1] == SetPower(-1234)


def test_pysunspec2_reads_a_meter_and_curtails_an_inverter(rig):
    devices = rig.serve(spec("meter"), spec("inverter"), models={"meter": [203], "inverter": [103, 120, 123]})
    assert scan(rig, devices["meter"])[203][0].W.cvalue == -12000
    models = scan(rig, devices["inverter"])
    assert models[103][0].W.cvalue == 9000
    models[123][0].WMaxLimPct.cvalue, models[123][0].WMaxLim_Ena.value = 12.5, 1
    models[123][0].write()
    assert rig.physics["inverter"].commands[-1] == LimitOutput(2500)
