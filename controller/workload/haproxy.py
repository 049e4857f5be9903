"""A front end's weights in HAProxy, through its runtime socket."""

import re
import socket
import time
from collections.abc import Mapping

from controller.workload.settings import FrontEndSettings
from drivers.inputs.errors import RunError

MAX_WEIGHT = 256
_MAX_ANSWER_BYTES = 65536


class Haproxy:
    """It changes weights and nothing else, so HAProxy's health checks and an operator's drain still rule."""

    def __init__(self, front_end: FrontEndSettings) -> None:
        assert front_end.haproxy
        self.front_end = front_end
        self.settings = front_end.haproxy

    def apply(self, shares: Mapping[str, float]) -> None:
        """Set each weight that differs. Raises RunError."""
        wanted, current = self._server_weights(shares), self.weights()
        # Raising before lowering never leaves the backend without a server.
        for server in sorted(current, key=lambda name: current[name] - wanted[name]):
            if current[server] != wanted[server] and (
                refusal := self._ask(f"set weight {self.settings.backend}/{server} {wanted[server]}")
            ):
                raise self._error(f"{self.settings.backend}/{server}: {refusal}")

    def weights(self) -> dict[str, int]:
        """By server. Raises RunError. A barred site need not have a server."""
        weights = {}
        for site in self.front_end.latency_s:
            for server in self.settings.servers_of(site):
                answer = self._ask(f"get weight {self.settings.backend}/{server}")
                if match := re.match(r"(\d{1,3}) \(initial", answer):
                    weights[server] = int(match[1])
                elif site not in self.front_end.barred:
                    raise self._error(f"{self.settings.backend}/{server}: {answer or 'no answer'}")
        return weights

    def require_admin(self) -> None:
        if (level := self._ask("show cli level")) != "admin":
            raise self._error(f"the socket has level '{level}', and setting weights needs 'level admin'")

    def _server_weights(self, shares: Mapping[str, float]) -> dict[str, int]:
        """The largest gets HAProxy's maximum, for the finest steps."""
        by_server = {
            server: shares.get(site, 0.0) / len(self.settings.servers_of(site))
            for site in self.front_end.latency_s
            for server in self.settings.servers_of(site)
        }
        return {server: round(MAX_WEIGHT * share / max(by_server.values())) for server, share in by_server.items()}

    def _ask(self, command: str) -> str:
        """HAProxy answers one command and closes the connection."""
        deadline_s = time.monotonic() + self.settings.timeout_s
        answer = b""
        try:
            with self._connect() as connection:
                connection.sendall(f"{command}\n".encode())
                while block := connection.recv(4096):
                    answer += block
                    if len(answer) > _MAX_ANSWER_BYTES or time.monotonic() > deadline_s:
                        raise self._error("the answer does not end; is this the runtime socket?")
        except OSError as error:
            raise self._error(error.strerror or str(error)) from error
        return " ".join(answer.decode(errors="replace").split())[:200]

    def _connect(self) -> socket.socket:
        if self.settings.address:
            host, _, port = self.settings.address.rpartition(":")
            return socket.create_connection((host.strip("[]"), int(port)), self.settings.timeout_s)
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.settimeout(self.settings.timeout_s)
            connection.connect(str(self.settings.socket))
        except OSError:
            connection.close()
            raise
        return connection

    def _error(self, cause: str) -> RunError:
        return RunError(f"HAProxy at {self.settings.address or self.settings.socket}: {cause}")
