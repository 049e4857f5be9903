"""Every child of the campaign, so that none is left behind."""

import json
import select
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from drivers.inputs.errors import RunError
from simulators.demo.daemons import daemon_environment

LAUNCHER = (sys.executable, "-P", "-m", "simulators.faults.launcher")
EMSD = (sys.executable, "-P", "-m", "controller")
IMPORT_S = 120.0

Process = subprocess.Popen[str]


class Children:
    """Keeps one launcher ready, so that a daemon can join at a chosen instant. Any thread may call it."""

    def __init__(self, launcher: Sequence[str], first_spares: int) -> None:
        self._launcher = launcher
        self._lock = threading.RLock()
        self._all: list[Process] = []
        self._closed = False
        self._spares = [self._spawn(launcher) for _ in range(first_spares)]

    def launcher(self) -> Process:
        """One that has done its imports. Give it a `cue`."""
        with self._lock:
            process = self._spares.pop(0)
            if not self._spares:
                self._spares.append(self._spawn(self._launcher))
        assert process.stdin
        assert process.stdout
        line = process.stdout.readline() if select.select([process.stdout], [], [], IMPORT_S)[0] else ""
        if line.strip() != "ready":
            process.stdin.close()  # so that it ends by itself, once it has said why
            if not line:
                process.kill()
            raise RunError(f"a daemon could not be launched:\n{line}{finish(process)[1]}")
        return process

    def emsd(self, command: str, config: Path, *options: str) -> Process:
        return self._spawn((*EMSD, command, "--config", str(config), *options))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._all:
                process.kill()  # which also ends a frozen one
            for process in self._all:
                _reap(process)

    def _spawn(self, command: Sequence[str]) -> Process:
        with self._lock:
            if self._closed:
                raise RunError("the campaign has ended")
            # In a group of its own it hears no Ctrl-C. In our session, the kernel thaws it if we are killed.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                env=daemon_environment(),
                process_group=0,
            )
            self._all = [*(each for each in self._all if each.poll() is None), process]
            return process


def cue(process: Process, config: Path, offset_s: float) -> None:
    assert process.stdin
    with suppress(BrokenPipeError, ValueError):  # it is dead, and its successor gets a cue of its own
        print(json.dumps({"config": str(config), "offset_s": offset_s}), file=process.stdin, flush=True)


def finish(process: Process) -> tuple[int, str]:
    """Wait for its end, and return its exit code and output."""
    assert process.stdout
    output = process.stdout.read()
    _reap(process)
    return process.returncode, output


def _reap(process: Process) -> None:
    process.wait()
    for stream in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            stream.close()
