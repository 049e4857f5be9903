"""A real `emsd run` process beside its simulated plant."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

from typer.testing import CliRunner

from controller.commands import event
from controller.service.shipped_files import shipped
from controller.telemetry.client import fetch_status
from drivers.inputs.errors import RunError
from simulators.demo.daemons import daemon_environment
from simulators.networking.loopback import free_port
from simulators.plant.bench import open_bench
from tests.support import wait_for

FLAT = {"price = 190": "price = 50", "price = 70": "price = 50"}


class Site:
    """The starter config, sped up, against its own simulated plant. Power is cheap, so the plan is to charge."""

    def __init__(self, folder, stack, mode="control", changes=None, more='[policy]\nname = "lyapunov"'):
        self.address, self.notices, self._stack = f"127.0.0.1:{free_port()}", [], stack
        text = shipped("config/site.toml").read_text(encoding="utf-8")
        for old, new in {
            'mode = "observe"': f'mode = "{mode}"',
            'slot = "15 min"': 'slot = "4 s"\ncycle = "0.2 s"\nlead = "1 s"',
            "price = 190": "price = 10",
            "price = 70": "price = 10",
            "127.0.0.1:9780": self.address,
            **{f':{port}"': ':0"' for port in range(15021, 15026)},
            **(changes or {}),
        }.items():
            assert old in text
            text = text.replace(old, new)
        (folder / "site.toml").write_text(f'{text}\n{more}\n[state]\nfolder = "state"\n')
        self.bench = stack.enter_context(open_bench(folder / "site.toml"))
        self.config, self.log = self.bench.config, folder / "log"
        self._systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._systemd.bind(f"{stack.enter_context(tempfile.TemporaryDirectory())}/notify")
        self._unit = {"RUNTIME_DIRECTORY": stack.enter_context(tempfile.TemporaryDirectory())}
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with suppress(OSError):
            while notice := self._systemd.recv(4096):
                self.notices.append(notice.decode().splitlines()[0])

    def command(self, *words):
        return [sys.executable, "-m", "controller", *words, "--config", self.config]

    def emsd(self, *words, expect=0, in_unit=False):
        environment = daemon_environment() | (self._unit if in_unit else {})
        result = subprocess.run(self.command(*words), capture_output=True, text=True, env=environment)
        assert result.returncode == expect, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result.stdout + result.stderr

    def event(self, *words):
        """`emsd event` in this process, which saves a second."""
        result = CliRunner().invoke(event.app, [*words, f"--config={self.config}"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    def start(self, until=lambda status: status.activity == "plan" and status.plan.flows.battery_mw < 0):
        environment = daemon_environment() | self._unit | {"NOTIFY_SOCKET": self._systemd.getsockname()}
        with self.log.open("a") as log:
            self.daemon = self._stack.enter_context(subprocess.Popen(self.command("run"), env=environment, stderr=log))
        self._stack.callback(self.daemon.kill)
        return self.wait_for(until)

    def crash(self):
        self.daemon.kill()
        self.daemon.wait()

    def wait_for(self, condition):
        def holds():
            with suppress(RunError):
                status = fetch_status(self.address)
                return status if status.plan and condition(status) else None

        return wait_for(holds, 60)

    def get(self, route):
        with build_opener(ProxyHandler({})).open(f"http://{self.address}/{route}") as reply:
            return json.load(reply)

    def battery_command(self):
        with self.bench.plant.physics() as microgrid:
            return microgrid.machines["battery"].command

    def reload(self, old, new):
        text = self.config.read_text()
        assert old in text
        self.config.write_text(text.replace(old, new))
        self.daemon.send_signal(signal.SIGHUP)


def alarms(status):
    return {alarm.kind: alarm.message for alarm in status.alarms}


def grid_mw(site):
    with site.bench.plant.physics() as microgrid:
        return microgrid.balance().grid_mw
