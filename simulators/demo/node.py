"""A daemon on the demo's clock: `python -m simulators.demo.node CONFIG START`.

Each line on standard input is a `Tick`. The answer, once the daemon has done all that the instant calls for, is a
line of JSON. The daemon stops when its input ends, so it cannot outlive the demo.
"""

import json
import select
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from controller.commands.app import exit_on_errors
from controller.daemon.node import Node
from simulators.demo.daemons import Tick
from simulators.demo.lockstep import LockstepClock

POLL_S = 0.001
LOOPS = 2  # the cycle and the slot loop


def follow(node: Node, clock: LockstepClock) -> None:
    _wait_until(lambda: node.link.connected and all(peer.reachable for peer in node.parts.fleet.peers()))
    _answer(node, clock)
    for line in sys.stdin:
        tick = Tick(**json.loads(line))
        _wait_until(partial(_has_received, node, tick))
        clock.advance_to(tick.now_s)
        _answer(node, clock)


def _has_received(node: Node, tick: Tick) -> bool:
    heard = sum(feed.accepted + feed.rejected for feed in node.parts.signals.status())
    return heard >= tick.signals_sent and all(node.parts.store.has_arrival(*arrival) for arrival in tick.arrivals)


def _answer(node: Node, clock: LockstepClock) -> None:
    clock.wait_until_idle()
    print(json.dumps({"url": node.telemetry.url, "decisions": node.decisions.as_json()}), flush=True)


def _wait_until(condition: Callable[[], bool]) -> None:
    while not condition():
        time.sleep(POLL_S)


def _stop_with_parent(node: Node) -> None:
    hang_up = select.poll()
    hang_up.register(sys.stdin, select.POLLHUP)
    hang_up.poll()
    node.stop()


def main() -> None:
    clock = LockstepClock(float(sys.argv[2]), LOOPS)
    with exit_on_errors(), Node(Path(sys.argv[1]), clock) as node:
        threading.Thread(target=follow, args=(node, clock), daemon=True).start()
        threading.Thread(target=_stop_with_parent, args=(node,), daemon=True).start()
        node.run()


if __name__ == "__main__":
    main()
