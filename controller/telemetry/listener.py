"""A threaded TCP server whose clients cannot pile up."""

import socket
import socketserver
import sys
import threading
from contextlib import suppress
from typing import Any

import structlog

MAX_CLIENTS = 32

log = structlog.get_logger()


class Listener(socketserver.ThreadingTCPServer):
    """When it is full the oldest client makes room, so stalled ones never keep a scrape out."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, host: str, port: int, handler: Any) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._clients: list[socket.socket] = []
        self._changed = threading.Condition()
        super().__init__((host, port), handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._changed:
            if len(self._clients) >= MAX_CLIENTS:
                _hang_up(self._clients[0])
            # A thread that is stuck in a handler outlives its socket, and still counts.
            if not self._changed.wait_for(lambda: len(self._clients) < MAX_CLIENTS, timeout=1):
                return False
            self._clients.append(request)
        return True

    def shutdown_request(self, request: Any) -> None:
        with self._changed:
            if request in self._clients:
                self._clients.remove(request)
            self._changed.notify()
        super().shutdown_request(request)

    def server_close(self) -> None:
        with self._changed:
            for client in self._clients:
                _hang_up(client)
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that leaves is no news
            log.exception("an HTTP request failed")


def _hang_up(client: socket.socket) -> None:
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
