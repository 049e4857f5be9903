"""An example batch worker: it runs what emsd allows and reports what really ran.

    python batch_worker.py --site ny --batch-class short --servers 500

Replace `Cluster` with calls to your own scheduler. It needs only paho-mqtt.
"""

import argparse
import json
import time
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HOUR_S = 3600


class Cluster:
    """Stands in for a scheduler that has a number of free servers and always has work."""

    def __init__(self, free_servers: float) -> None:
        self.free_servers = free_servers

    def scale_to(self, servers: float) -> float:
        """Returns how many servers now run this class."""
        return min(servers, self.free_servers)

    def drop(self, server_hours: float) -> float:
        """Cancel the oldest work. Returns how much was cancelled."""
        return server_hours


@dataclass(frozen=True)
class Allowance:
    slot_start_s: float
    slot_end_s: float
    valid_until_s: float
    run_servers: float
    drop_servers: float

    @classmethod
    def parse(cls, payload: bytes) -> "Allowance":
        message = json.loads(payload)
        start_s, end_s, until_s = (
            datetime.fromisoformat(message[key]).timestamp() for key in ("slot_start", "slot_end", "valid_until")
        )
        return cls(start_s, end_s, until_s, float(message["run_servers"]), float(message["drop_servers"]))


class Worker:
    def __init__(self, cluster: Cluster, fallback_servers: float) -> None:
        self._cluster = cluster
        self._fallback_servers = fallback_servers
        self._slot: Allowance | None = None  # the one being accounted for
        self._ran_server_s = self._dropped_server_s = 0.0
        self._running = self._stepped_s = 0.0

    def step(self, allowance: Allowance | None, now_s: float) -> dict[str, float] | None:
        """Follow the latest allowance. Returns a slot's report once, when that slot is over."""
        report = self._account(now_s)
        if allowance is None or now_s >= allowance.valid_until_s:
            self._running = self._cluster.scale_to(self._fallback_servers)
            return report
        self._running = self._cluster.scale_to(allowance.run_servers)
        if allowance.slot_start_s <= now_s < allowance.slot_end_s:
            self._slot = allowance
            # An allowance can change within its slot, so drop only what has not been dropped yet.
            due_server_s = allowance.drop_servers * (allowance.slot_end_s - allowance.slot_start_s)
            if due_server_s > self._dropped_server_s:
                self._dropped_server_s += HOUR_S * self._cluster.drop((due_server_s - self._dropped_server_s) / HOUR_S)
        return report

    def _account(self, now_s: float) -> dict[str, float] | None:
        slot, since_s, self._stepped_s = self._slot, self._stepped_s, now_s
        if slot is None:
            return None
        self._ran_server_s += self._running * max(min(now_s, slot.slot_end_s) - since_s, 0)
        if now_s < slot.slot_end_s:
            return None
        length_s = slot.slot_end_s - slot.slot_start_s
        report = {
            "slot_start": slot.slot_start_s,
            "ran_servers": self._ran_server_s / length_s,
            "dropped_servers": self._dropped_server_s / length_s,
        }
        self._slot, self._ran_server_s, self._dropped_server_s = None, 0.0, 0.0
        return report


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Run the batch work that emsd allows, and report what ran.")
    parser.add_argument("--site", required=True)
    parser.add_argument("--batch-class", required=True)
    parser.add_argument("--servers", type=float, required=True, help="free servers in the stand-in cluster")
    parser.add_argument("--fallback-servers", type=float, default=0, help="to run while no allowance is valid")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--prefix", default="emsd")
    parser.add_argument("--ca-file", help="turns TLS on")
    parser.add_argument("--username")
    parser.add_argument("--password-file", type=Path)
    return parser.parse_args()


def main() -> None:
    options = parse_options()
    site = f"{options.prefix}/{options.site}"
    latest: Allowance | None = None

    def receive(payload: bytes) -> None:
        nonlocal latest
        try:
            latest = Allowance.parse(payload)
        except (ValueError, KeyError, TypeError) as error:
            print(f"ignored a message: {error!r}", flush=True)

    def subscribe(*_: object) -> None:
        client.subscribe(f"{site}/out/batch/{options.batch_class}", qos=1)

    client = Client(CallbackAPIVersion.VERSION2)
    if options.ca_file:
        client.tls_set(options.ca_file)
    if options.username:
        client.username_pw_set(options.username, options.password_file and options.password_file.read_text().strip())
    client.on_connect = subscribe
    client.on_message = lambda _client, _data, message: receive(bytes(message.payload))
    client.connect_async(options.host, options.port)
    client.loop_start()

    worker = Worker(Cluster(options.servers), options.fallback_servers)
    while True:
        if report := worker.step(latest, time.time()):
            client.publish(f"{site}/in/report/{options.batch_class}", json.dumps(report), qos=1)
            print(report, flush=True)
        time.sleep(0.1)


if __name__ == "__main__":
    main()
