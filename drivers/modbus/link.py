"""One connection, carrying one transaction at a time. Only this module imports pymodbus.

pymodbus builds and parses the frames. The waiting is ours, because its clients cannot give up a wait for more
urgent work, and over RTU they take any frame for the answer.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)
from pymodbus.pdu.utils import unpack_bitstring

from drivers.modbus.errors import GATEWAY_CODES, NoAnswerError, RefusedError, UnsupportedError, describe_exception
from drivers.modbus.ports import Port, character_time_s, frame_gap_s
from drivers.modbus.registers import Span, Table, Words, Write, to_words
from drivers.settings import DeviceSettings, Quirks, Scheme

_READS = {
    Table.HOLDING: ReadHoldingRegistersRequest,
    Table.INPUT: ReadInputRegistersRequest,
    Table.COIL: ReadCoilsRequest,
    Table.DISCRETE: ReadDiscreteInputsRequest,
}
_EXCEPTION_FLAG = 0x80
_RTU_ENVELOPE_BYTES = 3
_MAX_FRAME_BYTES = 260
_GIVE_WAY_CHECK_S = 0.003
_CLOSING_CHECK_S = 0.1


@dataclass(frozen=True)
class Target:
    """A unit on a link, and the manners it needs."""

    unit: int
    timeout_s: float
    quirks: Quirks


class Link:
    """Connects on first use, and again after a failure. Only `abort` may be called from a second thread."""

    def __init__(self, settings: DeviceSettings, *, read_only: bool, connect_pause_s: float = 0.0) -> None:
        self.numbers_requests = settings.endpoint.scheme is Scheme.TCP
        self._settings = settings
        self._read_only = read_only
        self._connect_pause_s = connect_pause_s
        self._character_s = character_time_s(settings)
        self._frame_gap_s = frame_gap_s(settings)
        self._framer = (FramerSocket if self.numbers_requests else FramerRTU)(DecodePDU(is_server=False))
        self._aborted = threading.Event()
        self._port: Port | None = None
        self._received = b""
        self._transaction = 0
        self._idle_since_s = 0.0
        self._answer_time_s = 0.0
        self._timeouts_in_a_row = 0

    def read(self, target: Target, span: Span, give_way: Callable[[], bool] | None = None) -> Words:
        """Once `give_way` is true, wait no longer than an answer usually takes."""
        request = _READS[span.table](address=span.address, count=span.size)
        length = (span.size + 7) // 8 if span.table.holds_bits else 2 * span.size
        data = self._exchange(target, request, bytes([length]), length + 1, f"reading {span}", give_way)[1:]
        return tuple(map(int, unpack_bitstring(data)[: span.size])) if span.table.holds_bits else to_words(data)

    def write(self, target: Target, write: Write) -> None:
        if self._read_only:
            raise UnsupportedError("the connection is read-only")
        request: ModbusPDU
        if write.table is Table.COIL:
            request = WriteSingleCoilRequest(address=write.address, bits=[bool(write.words[0])])
        elif target.quirks.single_writes and len(write.words) == 1:
            request = WriteSingleRegisterRequest(address=write.address, registers=list(write.words))
        else:
            request = WriteMultipleRegistersRequest(address=write.address, registers=list(write.words))
        self._exchange(target, request, write.address.to_bytes(2), 4, f"writing {write.span}")

    def abort(self) -> None:
        """End the wait in progress and send nothing more."""
        self._aborted.set()

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port, self._received, self._timeouts_in_a_row = None, b"", 0

    def _exchange(
        self,
        target: Target,
        request: ModbusPDU,
        prefix: bytes,
        length: int,
        action: str,
        give_way: Callable[[], bool] | None = None,
    ) -> bytes:
        """Send the request once, and return the body of the reply that has this prefix and length."""
        self._transaction = self._transaction % 0xFFFF + 1
        request.dev_id, request.transaction_id = target.unit, self._transaction
        frame = self._framer.buildFrame(request)
        on_the_wire_s = (len(frame) + 1 + length + _RTU_ENVELOPE_BYTES) * self._character_s
        try:
            port = self._ready_port(target)
            port.send(frame)
            sent_s = time.monotonic()
            while reply := self._next_reply(port, target, sent_s, target.timeout_s + on_the_wire_s, give_way):
                function, body = reply[0], reply[1:]
                if function == request.function_code | _EXCEPTION_FLAG and body:
                    self._timeouts_in_a_row = 0
                    if body[0] in GATEWAY_CODES:
                        raise NoAnswerError(describe_exception(body[0]))
                    raise RefusedError(body[0], action)
                if function == request.function_code and len(body) == length and body.startswith(prefix):
                    self._timeouts_in_a_row, self._answer_time_s = 0, time.monotonic() - sent_s
                    return body
        except OSError as error:
            self.close()
            raise NoAnswerError(f"{self._settings.address}: {error.strerror or error}") from error
        finally:
            self._idle_since_s = time.monotonic()
        # One silent unit says nothing about the connection, but a half-open one never recovers by itself.
        self._timeouts_in_a_row += 1
        if self._timeouts_in_a_row > 1:
            self.close()
        raise NoAnswerError(f"no answer from unit {target.unit} within {target.timeout_s:g} s")

    def _ready_port(self, target: Target) -> Port:
        pause_s = self._idle_since_s + max(target.quirks.request_gap_s, self._frame_gap_s) - time.monotonic()
        self._pause(pause_s)
        try:
            if self._port:
                self._drop_stray_frames(self._port)
        except OSError:  # many devices hang up on an idle client
            self.close()
        if not self._port:
            self._port = Port(self._settings, target.timeout_s)
            self._pause(self._connect_pause_s)
        return self._port

    def _pause(self, seconds: float) -> None:
        if self._aborted.wait(seconds) if seconds > 0 else self._aborted.is_set():
            raise ConnectionAbortedError("shutting down")

    def _drop_stray_frames(self, port: Port) -> None:
        self._received += port.receive(0)
        while self._take_frame():
            pass
        # Over TCP the rest of a cut frame will follow, and dropping its start would lose the frame boundary.
        if not self.numbers_requests:
            self._received = b""

    def _next_reply(
        self, port: Port, target: Target, sent_s: float, timeout_s: float, give_way: Callable[[], bool] | None
    ) -> bytes | None:
        """The next frame that may answer the latest request, or None at the time-out."""
        while True:
            while frame := self._take_frame():
                unit, transaction, reply = frame
                if reply and (transaction == self._transaction if self.numbers_requests else unit == target.unit):
                    return reply
            self._pause(0)
            waited_s = time.monotonic() - sent_s
            left_s = timeout_s - waited_s
            # Look before giving up: on a busy machine the answer may be here though the time is over.
            data = port.receive(min(left_s, _GIVE_WAY_CHECK_S if give_way else _CLOSING_CHECK_S))
            self._received += data
            if left_s <= 0 and (not data or waited_s > 2 * timeout_s):
                return None
            if not data and give_way and give_way() and waited_s >= min(2 * self._answer_time_s, timeout_s / 2):
                raise NoAnswerError(f"no answer from unit {target.unit} between two cycles")

    def _take_frame(self) -> tuple[int, int, bytes] | None:
        if not self._received:
            return None
        if self.numbers_requests and any(self._received[2:4]):
            raise ConnectionError("the answer is not Modbus TCP; for a transparent gateway use rtu+tcp://")
        used, unit, transaction, reply = self._framer.decode(self._received)
        self._received = self._received[used:] if used else self._received[-_MAX_FRAME_BYTES:]
        return (unit, transaction, reply) if used else None
