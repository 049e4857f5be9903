"""Transactions, including the ones that go wrong on real lines."""

import socket
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest

from drivers.modbus.errors import NoAnswerError, RefusedError, UnsupportedError
from drivers.modbus.link import Link, Target
from drivers.modbus.registers import Span, Table, Write
from drivers.modbus.unit import Unit
from drivers.settings import Quirks
from tests.drivers.rig import AMPLE_S, RTU, RTU_OVER_TCP, TCP, Registers, exception, rtu_frame, spec

FIRST, SECOND = Span(Table.HOLDING, 0, 1), Span(Table.HOLDING, 1, 1)
PATIENT = Target(1, AMPLE_S, Quirks())
HASTY = replace(PATIENT, timeout_s=0.05)


def connect(rig, address, read_only=False):
    return rig.enter_context(closing(Link(spec("meter", address=address).settings, read_only=read_only)))


def scripted(rig, scheme, *scripts):
    return connect(rig, rig.script(scheme, *scripts))


def tcp_reply(request, value):
    return request[:4] + bytes([0, 5, 1, 3, 2, 0, value])


def answering(value):
    return lambda client: client.sendall(tcp_reply(client.recv(99), value))


def test_a_late_tcp_reply_is_dropped_even_if_it_comes_in_pieces(rig):
    def script(client):
        late = tcp_reply(client.recv(99), 11)
        client.sendall(late[:8])
        request = client.recv(99)
        client.sendall(late[8:] + tcp_reply(request, 22))

    link = scripted(rig, "tcp", script)
    with pytest.raises(NoAnswerError):
        link.read(HASTY, FIRST)
    assert link.read(PATIENT, SECOND) == (22,)


def test_over_rtu_only_the_right_unit_length_and_checksum_make_an_answer(rig):
    def script(client):
        client.recv(99)
        other_unit, other_length = rtu_frame(2, 3, 2, 0, 11), rtu_frame(1, 3, 4, 0, 11, 0, 11)
        corrupt = rtu_frame(1, 3, 2, 0, 11)[:-1] + b"?"
        client.sendall(b"\x00\xff" + other_unit + other_length + corrupt + rtu_frame(1, 3, 2, 0, 22))

    assert scripted(rig, "rtu+tcp", script).read(PATIENT, FIRST) == (22,)


def test_a_connection_that_the_device_closed_while_idle_costs_no_reading(rig):
    hung_up = threading.Event()

    def answer_and_hang_up(client):
        answering(11)(client)
        client.shutdown(socket.SHUT_RDWR)
        hung_up.set()

    link = scripted(rig, "tcp", answer_and_hang_up, answering(22))
    assert link.read(PATIENT, FIRST) == (11,)
    assert hung_up.wait(AMPLE_S)
    assert link.read(PATIENT, FIRST) == (22,)


def test_a_connection_that_has_gone_deaf_is_replaced(rig):
    link = scripted(rig, "tcp", lambda client: list(iter(lambda: client.recv(99), b"")), answering(22))
    for _ in range(2):
        with pytest.raises(NoAnswerError, match="no answer from unit 1"):
            link.read(HASTY, FIRST)
    assert link.read(PATIENT, FIRST) == (22,)


def test_another_protocol_on_the_port_is_named(rig):
    link = scripted(rig, "tcp", lambda client: (client.recv(99), client.sendall(b"HTTP/1.1 400 Bad Request\r\n")))
    with pytest.raises(NoAnswerError, match="not Modbus TCP"):
        link.read(PATIENT, FIRST)


@pytest.mark.parametrize("address", [TCP, RTU, RTU_OVER_TCP])
def test_an_unanswered_write_is_sent_once(rig, address):
    registers = Registers(holding={0: [0, 0]})
    registers.intercept = lambda request, reply: reply if request[0] == 3 else None
    link = connect(rig, rig.listen(registers, address))
    with pytest.raises(NoAnswerError):
        link.write(HASTY, Write(Table.HOLDING, 0, (7,)))
    assert link.read(PATIENT, FIRST) == (7,)
    assert len(registers.take_writes()) == 1


def test_a_read_only_link_sends_no_write(rig):
    registers = Registers(holding={0: [5]})
    link = connect(rig, rig.listen(registers), read_only=True)
    with pytest.raises(UnsupportedError):
        link.write(PATIENT, Write(Table.HOLDING, 0, (7,)))
    assert link.read(PATIENT, FIRST) == (5,)


@pytest.mark.parametrize(
    ("code", "error", "requests"), [(2, RefusedError, 1), (6, RefusedError, 2), (11, NoAnswerError, 1)]
)
def test_only_a_busy_device_is_asked_again(rig, code, error, requests):
    registers = Registers()
    registers.intercept = lambda request, _: exception(request, code)
    with pytest.raises(error, match=f"Modbus exception {code}"):
        Unit(connect(rig, rig.listen(registers)), replace(PATIENT, timeout_s=5)).read(FIRST)
    assert len(registers.requests) == requests


def test_a_device_that_needs_a_gap_between_requests_gets_it(rig):
    registers, times_s = Registers(holding={0: [5]}), []
    registers.intercept = lambda _, reply: times_s.append(time.monotonic()) or reply
    link = connect(rig, rig.listen(registers))
    for _ in range(2):
        link.read(replace(PATIENT, quirks=Quirks(request_gap="25 ms")), FIRST)
    assert times_s[1] - times_s[0] >= 0.025


def test_a_serial_port_that_is_missing_or_in_use_is_named(rig, tmp_path):
    address = rig.listen(Registers(holding={0: [5]}), RTU)
    assert connect(rig, address).read(PATIENT, FIRST) == (5,)
    with pytest.raises(NoAnswerError, match=f"{address}: in use by another program"):
        connect(rig, address).read(PATIENT, FIRST)
    with pytest.raises(NoAnswerError, match="absent: No such file"):
        connect(rig, f"rtu://{tmp_path}/absent").read(PATIENT, FIRST)
