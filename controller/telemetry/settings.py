"""The `[telemetry]` section."""

import re

from pydantic import field_validator

from drivers.inputs.sections import Section

_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+)):([0-9]{1,5})")
_LOOPBACK_FOR_ANY = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class TelemetrySettings(Section):
    """The read-only HTTP port: metrics, status page, decisions and health."""

    listen: str = "127.0.0.1:9780"
    """Address and port. It has no password, so open it ("0.0.0.0:9780") to trusted networks only."""

    @field_validator("listen")
    @classmethod
    def _check(cls, listen: str) -> str:
        _split(listen)
        return listen

    @property
    def host(self) -> str:
        return _split(self.listen)[0]

    @property
    def port(self) -> int:
        """0 lets the system choose."""
        return _split(self.listen)[1]


def local_url(host: str, port: int) -> str:
    """Where a client on the same machine finds a server that listens at this address."""
    host = _LOOPBACK_FOR_ANY.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _split(listen: str) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(listen)
    if not match or int(match[3]) > 65535:
        raise ValueError('expected an address and a port up to 65535, such as "127.0.0.1:9780" or "[::1]:9780"')
    return match[1] or match[2], int(match[3])
