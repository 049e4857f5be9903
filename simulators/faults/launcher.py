"""A daemon that starts on cue, on a clock that can be stepped: `python -m simulators.faults.launcher`.

It imports everything, says so, and waits for a line that names its config and its clock's offset. Each further line
is a new offset. It dies when its input ends, so it cannot outlive the campaign.
"""

import json
import os
import sys
import threading
from pathlib import Path

from controller.clock import SystemClock
from controller.commands.app import exit_on_errors
from controller.daemon.node import Node


class OffsetClock(SystemClock):
    def __init__(self, offset_s: float) -> None:
        self.offset_s = offset_s

    def now(self) -> float:
        return super().now() + self.offset_s


def main() -> None:
    cues = map(json.loads, os.fdopen(os.dup(0), "rb", buffering=0))  # a buffer's lock would be held against the exit
    print("ready", flush=True)
    if (first := next(cues, None)) is None:
        return
    clock = OffsetClock(first["offset_s"])

    def follow() -> None:
        for cue in cues:
            clock.offset_s = cue["offset_s"]
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
    config = Path(first["config"])
    with config.with_suffix(".log").open("a") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    with exit_on_errors(), Node(config, clock) as node:
        node.run()


if __name__ == "__main__":
    main()
