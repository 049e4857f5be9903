"""A stream of bytes to a device: a socket or a serial port. Failures are OSError."""

import errno
import os
import select
import socket
import termios

import serial

from drivers.settings import DeviceSettings, Scheme

BITS_PER_CHARACTER = 11
MIN_FRAME_GAP_S = 0.00175


class Port:
    def __init__(self, settings: DeviceSettings, timeout_s: float) -> None:
        endpoint = settings.endpoint
        if endpoint.scheme is Scheme.RTU:
            self._stream = _open_serial(endpoint.host, settings)
        else:
            self._stream = socket.create_connection((endpoint.host, endpoint.port), timeout_s)
            self._stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._readable = select.poll()
        self._readable.register(self._stream, select.POLLIN)

    def send(self, frame: bytes) -> None:
        if os.write(self._stream.fileno(), frame) < len(frame):
            raise ConnectionError("the connection is clogged")

    def receive(self, wait_s: float) -> bytes:
        """What has arrived, or nothing if the wait ends first."""
        if not self._readable.poll(max(wait_s, 0) * 1000):
            return b""
        if data := os.read(self._stream.fileno(), 4096):
            return data
        raise ConnectionError("closed by the other end")

    def close(self) -> None:
        self._stream.close()


def _open_serial(path: str, settings: DeviceSettings) -> "serial.Serial":
    try:
        # Exclusive, because two masters on one line garble each other's frames.
        return serial.Serial(
            path, settings.baud, parity=settings.parity[0].upper(), stopbits=settings.stop_bits, exclusive=True
        )
    except serial.SerialException as error:
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            raise OSError("in use by another program") from error
        raise OSError(os.strerror(error.errno) if error.errno else "not a serial port") from error
    except (ValueError, termios.error) as error:
        raise OSError(f"the port does not take {settings.baud} baud with parity {settings.parity}") from error


def character_time_s(settings: DeviceSettings) -> float:
    return BITS_PER_CHARACTER / settings.baud if settings.endpoint.scheme is Scheme.RTU else 0.0


def frame_gap_s(settings: DeviceSettings) -> float:
    """The silence that separates two frames on a serial line."""
    character_s = character_time_s(settings)
    return max(3.5 * character_s, MIN_FRAME_GAP_S) if character_s else 0.0
