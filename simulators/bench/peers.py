"""The negotiation between separate processes, over Mosquitto."""

import logging
import multiprocessing
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass

import structlog

from controller.clock import SystemClock
from controller.peers.fleet import Agreement, Fleet
from controller.peers.front_ends import HostedFrontEnd
from controller.peers.link import Link
from controller.peers.settings import FleetSettings, MqttSettings
from controller.scheduling.admg.negotiation import Blocks
from controller.scheduling.central import solve_central
from controller.scheduling.outlook import Outlook
from controller.scheduling.routing import Routing
from drivers.inputs.errors import RunError
from simulators.bench.measurement import Measurement
from simulators.brokers import mosquitto_broker
from simulators.network import MqttProxy
from simulators.random_slots import Slot, ordinary_slot

BUDGET_S = 30.0
GATHER_S = 120.0


@dataclass(frozen=True)
class Trial:
    """One slot, as a whole fleet negotiated it."""

    seconds: float  # at the slowest site, from its announcement to its last grant
    rounds: int
    excess_cost: float  # over the central optimum, as a share of it


def measure() -> list[Measurement]:
    near, _ = run_fleet(_slots(21, sites=3, front_ends=1), "eleven")
    far, sent_by_one = run_fleet(_slots(7, sites=3, front_ends=1), "site", delay_s=0.04)
    many, _ = run_fleet(_slots(5, sites=10, front_ends=10), "eleven")
    _, sent_by_ten = run_fleet(_slots(1, sites=10, front_ends=10), "site", delay_s=0.0)
    return [
        Measurement("3 nodes over Mosquitto, median", _median_s(near), "s", 0.5, _note(near)),
        Measurement("3 nodes, 40 ms each way, site blocks, median", _median_s(far), "s", 3.0, _note(far)),
        Measurement("10 nodes with a front end each, slowest", max(t.seconds for t in many), "s", 10.0, _note(many)),
        Measurement("10 nodes, worst cost above the optimum", 100 * max(t.excess_cost for t in many), "%", 0.1),
        Measurement("sent by a node per round, 1 front end", sent_by_one, "bytes"),
        Measurement("sent by a node per round, 10 front ends", sent_by_ten, "bytes"),
    ]


def run_fleet(slots: Sequence[Slot], blocks: Blocks, delay_s: float | None = None) -> tuple[list[Trial], float]:
    """With a delay, each node is behind a proxy, and the second result is the bytes that one sent per round."""
    count = len(slots[0].problems)
    with ExitStack() as stack:
        broker = stack.enter_context(mosquitto_broker())
        proxies = [] if delay_s is None else [MqttProxy(broker.port, delay_s=delay_s) for _ in range(count)]
        urls = [stack.enter_context(proxy).url for proxy in proxies] or [broker.url] * count
        pool = stack.enter_context(ProcessPoolExecutor(count, multiprocessing.get_context("spawn")))
        nodes = [pool.submit(_run_node, index, url, slots, blocks) for index, url in enumerate(urls)]
        by_slot = zip(*(node.result() for node in nodes), strict=True)
        trials = [_judge(slot, agreements) for slot, agreements in zip(slots, by_slot, strict=True)]
    sent = [size for proxy in proxies for topic, size in proxy.published_bytes().items() if topic.endswith("/iterate")]
    return trials, sum(sent) / count / sum(trial.rounds for trial in trials)


def _slots(count: int, sites: int, front_ends: int) -> list[Slot]:
    return [ordinary_slot(seed, sites, front_ends) for seed in range(count)]


def _run_node(index: int, url: str, slots: Sequence[Slot], blocks: Blocks) -> list[Agreement]:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    names = tuple(problem.name for problem in slots[0].problems)
    link = Link(MqttSettings(brokers=(url,)), names[index])
    settings = FleetSettings.model_validate({"peers": names, "blocks": blocks, "heartbeat": "0.5 s"})
    fleet = Fleet(link, settings, SystemClock())
    link.start()
    fleet.start()
    try:
        deadline_s = time.monotonic() + GATHER_S
        while not all(peer.reachable for peer in fleet.peers()):
            if time.monotonic() > deadline_s:
                raise RunError("the benchmark's nodes did not find each other")
            time.sleep(0.01)
        # The first slot is run twice: the first time only brings the nodes into step.
        return [_negotiate(fleet, index, number, slot) for number, slot in enumerate([slots[0], *slots])][1:]
    finally:
        fleet.stop()
        link.stop()


def _negotiate(fleet: Fleet, index: int, number: int, slot: Slot) -> Agreement:
    problem = slot.problems[index]
    by_size = {site.name: site.servers for site in slot.problems}
    hosted = [HostedFrontEnd(**asdict(each), static_weights=by_size) for each in slot.front_ends[index : index + 1]]
    outlook = Outlook(site=problem.name, servers=problem.servers)
    return fleet.negotiate(3600.0 * number, hosted, outlook, lambda *_: problem, BUDGET_S)


def _judge(slot: Slot, agreements: Sequence[Agreement]) -> Trial:
    """The cost is that of the weights which the hosts would publish."""
    if any(len(agreement.members) < len(agreements) for agreement in agreements):
        raise RunError("a node of the benchmark was left out of a negotiation: the machine is too busy")
    weights = {name: row for agreement in agreements for name, row in agreement.weights.items()}
    servers = {
        each.name: {site: each.demand_servers * weights[each.name][site] for site in each.latency_cost}
        for each in slot.front_ends
    }
    best = slot.objective(solve_central(slot.problems, slot.front_ends))
    excess_cost = (slot.objective(Routing(servers, {})) - best) / abs(best)
    return Trial(max(agreement.seconds for agreement in agreements), agreements[0].rounds, excess_cost)


def _median_s(trials: Sequence[Trial]) -> float:
    return statistics.median(trial.seconds for trial in trials)


def _note(trials: Sequence[Trial]) -> str:
    return f"{len(trials)} random slots, median {statistics.median(trial.rounds for trial in trials):g} rounds"
