"""Faults between the sites: peers, brokers, messages and signals."""

import json
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import psutil

from controller.alarms import AlarmKind
from controller.peers.link import MAX_PAYLOAD_BYTES
from controller.telemetry.status import Status
from drivers.inputs.text import MIB
from simulators.faults import layout
from simulators.faults.layout import CHEAP, SLOT_S, USUAL
from simulators.faults.moments import Trouble
from simulators.faults.rules import NOTICE_S
from simulators.faults.site import Site
from simulators.faults.trial import Trial, Variant, among
from simulators.network import Direction, Impairment

PEER_TOPICS = f"{layout.PREFIX}/+/peer/#"
HEAL_S = 3 * SLOT_S
FLOOD_MESSAGES = 4000
FLOOD_BYTES = 10_000
FLOOD_GROWTH_BYTES = 10 * MIB  # a quarter of the flood
OLD_PRICE = -9999.0


def expect_plans(trial: Trial, sites: list[Site]) -> None:
    """For the first slot that begins after the fault, timed from that slot's start."""
    if trial.alone:
        start_s = layout.slot_at(time.time()) + SLOT_S
        trial.prepare("the slot begins", lambda: time.time() >= start_s)
        trial.mark()
        trial.expect("planned, after the slot's start", lambda: all(_plans(site, start_s) for site in sites), SLOT_S)


def expect_healing(trial: Trial) -> None:
    trial.expect("fleet whole again", partial(_is_whole, trial, time.time() - SLOT_S), HEAL_S)


def _is_whole(trial: Trial, since_s: float) -> bool:
    def has_agreed(status: Status) -> object:
        members = status.negotiation.members if status.negotiation else ()
        return status.plan and status.plan.start_s > since_s and len(members) == len(layout.SITES)

    return all(trial.shows(has_agreed, site)() for site in trial.rig.sites.values())


def _plans(site: Site, start_s: float) -> bool:
    return any(each >= start_s for each in site.decisions.weights)


@contextmanager
def missed_by_peers(trial: Trial) -> Iterator[None]:
    with ExitStack() as stack:
        for peer in trial.peers:
            stack.enter_context(trial.alarm(AlarmKind.PEER_UNREACHABLE, subject=trial.site.name, at=peer))
        yield


@contextmanager
def impaired(trial: Trial, impairment: Impairment) -> Iterator[None]:
    with among(trial.site.proxies[0].impairments, impairment):
        trial.mark()
        yield
    trial.mark()


@contextmanager
def unplugged(trial: Trial) -> Iterator[None]:
    site = trial.site
    with among(site.off_broker, "unplugged"), among(site.troubles, Trouble.APART):
        site.proxies[0].unplug()
        trial.mark()
        yield
        site.proxies[0].plug_in()
    trial.mark()


def stop_peer(number: signal.Signals, trial: Trial) -> None:
    """The site is the cheap one, so its peers have every reason to send it more than its share."""
    with trial.price(CHEAP, others=USUAL):
        trial.reach_negotiation()
        trial.site.send(number)
        trial.mark()
        with missed_by_peers(trial):
            expect_plans(trial, trial.peers)
            trial.hold(SLOT_S + 1)
    if number is signal.SIGSTOP:
        trial.site.send(signal.SIGCONT)
        trial.await_daemon()
    else:
        trial.site.wait_for_exit()
        trial.start_daemon()
    expect_healing(trial)


def restart_peer(trial: Trial, *, away_first: bool) -> None:
    launcher = trial.rig.children.launcher()
    if not away_first:
        trial.reach_negotiation()
    trial.site.send(signal.SIGKILL)
    trial.site.wait_for_exit()
    if away_first:
        trial.hold(2.0)
        trial.prepare("a negotiation is near", lambda: 0.3 < -time.time() % SLOT_S - layout.LEAD_S < 0.5)
    trial.site.start(launcher)
    trial.await_daemon()
    expect_plans(trial, [trial.site, *trial.peers])
    expect_healing(trial)


def split(direction: Direction, trial: Trial) -> None:
    cut = Impairment(topic_filter=PEER_TOPICS, direction=direction, loss=1)
    with trial.price(CHEAP, others=USUAL):
        trial.reach_negotiation()
        deaf = direction is Direction.TO_NODE
        with (
            impaired(trial, cut),
            among(trial.site.troubles, Trouble.APART),
            trial.alarm(AlarmKind.PEER_UNREACHABLE) if deaf else missed_by_peers(trial),
        ):
            expect_plans(trial, [trial.site, *trial.peers])
            trial.hold(SLOT_S + 1)
    expect_healing(trial)


def unplug(trial: Trial) -> None:
    with unplugged(trial), trial.alarm(AlarmKind.BROKER_DOWN):
        expect_plans(trial, [trial.site, *trial.peers])
        trial.hold()
    trial.expect("reconnected", trial.shows(lambda status: status.broker_connected), NOTICE_S)
    expect_healing(trial)


def crash_broker(trial: Trial, *, briefly: bool) -> None:
    rig, sites = trial.rig, list(trial.rig.sites.values())
    trial.reach_negotiation()
    with ExitStack() as stack:
        for site in sites:
            stack.enter_context(among(site.off_broker, "broker down"))
        with rig.crashed(rig.brokers[0]), ExitStack() as alarms:
            trial.mark()
            if not briefly:
                for site in sites:
                    alarms.enter_context(trial.alarm(AlarmKind.BROKER_DOWN, at=site))
                expect_plans(trial, sites)
                trial.hold()
        trial.mark()
        trial.require("the operator reconnects", lambda: trial.operator.connected, NOTICE_S)
    trial.expect("signals heard again", lambda: all(_hears_signals(trial, site) for site in sites), NOTICE_S)
    expect_healing(trial)


def _hears_signals(trial: Trial, site: Site) -> bool:
    return trial.shows(lambda s: s.broker_connected and all((each.age_s or 9) < 0.3 for each in s.signals), site)()


def fail_over(trial: Trial) -> None:
    for broker in trial.rig.brokers:
        trial.mark()
        with trial.rig.crashed(broker), trial.alarm(AlarmKind.BROKER_DOWN):
            trial.hold(SLOT_S + layout.LEAD_S)  # so that no agreement from before is left
            whole = trial.rig.wait(partial(_is_whole, trial, time.time() - SLOT_S), HEAL_S, trial.site)
            trial.check("negotiated over the other broker", whole is not None)
        trial.prepare("all reconnect", lambda: not any(moment.alarms for moment in trial.rig.moments.values()))


def retain_old_messages(trial: Trial) -> None:
    site, operator, peer = trial.site.name, trial.operator, trial.peers[0].name
    old = {
        f"{site}/in/price/buy": str(OLD_PRICE).encode(),
        f"{peer}/peer/goodbye": b'{"version": 1}',
        f"{peer}/peer/announcement": operator.peer_messages[peer, "announcement"],
    }
    before = _ignored(trial.site)
    operator.muted.add((site, "price"))
    with unplugged(trial):
        for topic, payload in old.items():
            operator.publish(topic, payload, retain=True)
        trial.hold(1.0)
    for reason in ("retained", "bad_signal"):
        trial.expect(f"counted as {reason}", partial(_has_counted, trial.site, before, reason), NOTICE_S)
    trial.keep("old price not used", trial.shows(lambda status: status.buy_price != OLD_PRICE), 1.0)
    operator.muted.discard((site, "price"))
    for topic in old:
        operator.publish(topic, b"", retain=True)


def impair(impairment: Impairment, trial: Trial) -> None:
    with impaired(trial, impairment):
        trial.hold(SLOT_S)
        expect_plans(trial, [trial.site, *trial.peers])
    expect_healing(trial)


def duplicate_arrivals(trial: Trial) -> None:
    """The count of arrivals that follows every fault is the check."""
    trial.operator.send_arrivals_again(trial.site.name, max(trial.operator.arrivals[trial.site.name] - 20, 0))
    impair(Impairment(topic_filter=PEER_TOPICS, duplication=0.7), trial)


def send_bad_messages(trial: Trial) -> None:
    """In the name of this site, to its peers."""
    name, hearer = trial.site.name, trial.peers[0]
    real = json.loads(trial.operator.peer_messages[name, "announcement"])
    bad = (
        ("malformed", "malformed", f"{name}/peer/iterate", b'{"version": 1, "round": [\xff'),
        ("non-finite", "malformed", f"{name}/peer/heartbeat", '{"version": 1, "clock_s": NaN}'),
        ("oversized", "oversized", f"{name}/peer/proposal", b" " * (MAX_PAYLOAD_BYTES + 1)),
        ("other slot", "other_slot", f"{name}/peer/announcement", json.dumps(real | {"slot_start_s": 86400.0})),
        ("other version", "other_version", f"{name}/peer/announcement", json.dumps(real | {"version": 99})),
        ("unknown site", "unknown_site", "stranger/peer/announcement", json.dumps(real)),
        ("non-finite price", "bad_signal", f"{hearer.name}/in/price/buy", '{"price": Infinity}'),
        ("bad arrival", "bad_signal", f"{hearer.name}/in/batch/{layout.COUNTED_CLASS}", '{"server_hours": -1}'),
    )
    trial.reach_negotiation()
    for what, reason, topic, payload in bad:
        before = _ignored(hearer)
        trial.operator.publish(topic, payload)
        trial.mark()
        trial.expect(f"{what} counted", partial(_has_counted, hearer, before, reason), NOTICE_S)
    expect_plans(trial, [trial.site, *trial.peers])


def flood(trial: Trial) -> None:
    """Each message is new in its sender or its slot, which is what a table of them would grow by."""
    assert trial.site.process
    memory, peer = psutil.Process(trial.site.process.pid).memory_info, trial.peers[0].name
    real = json.loads(trial.operator.peer_messages[peer, "announcement"]) | {"padding": "x" * FLOOD_BYTES}
    before_bytes, batch = memory().rss, 100
    for first in range(0, FLOOD_MESSAGES, batch):
        wanted = sum(_ignored(trial.site).values()) + batch
        for number in range(first, first + batch):
            sender = peer if number % 2 else f"stranger{number}"
            trial.operator.publish(f"{sender}/peer/announcement", json.dumps(real | {"slot_start_s": SLOT_S * number}))
        if not trial.require("all are counted", partial(_has_ignored, trial.site, wanted), 2 * NOTICE_S):
            return
    grown_bytes = memory().rss - before_bytes
    trial.check("memory bounded", grown_bytes < FLOOD_GROWTH_BYTES, f"it grew by {grown_bytes / MIB:.0f} MiB")


def mute(signal_kind: str, trial: Trial) -> None:
    name = trial.site.name
    trial.operator.muted.add((name, signal_kind))
    trial.mark()
    subject = "price/buy" if signal_kind == "price" else f"demand/{name}"
    with trial.alarm(AlarmKind.SIGNAL_STALE, subject=subject):
        trial.expect("fallback planned with", partial(_uses_fallback, trial, signal_kind), 2 * SLOT_S)
        trial.hold()
    trial.operator.muted.discard((name, signal_kind))


def _uses_fallback(trial: Trial, signal_kind: str) -> bool:
    column, value = (
        ("input_buy_price", layout.FALLBACK_PRICE)
        if signal_kind == "price"
        else ("input_demand_servers", layout.FALLBACK_SERVERS)
    )
    time.sleep(0.05)  # each look opens the state file
    return any(row[column] == value for row in trial.site.history(1))


def _ignored(site: Site) -> dict[str, int]:
    status: Status | None = site.status
    return dict(status.ignored_messages) if status else {}


def _has_counted(site: Site, before: dict[str, int], reason: str) -> bool:
    return _ignored(site).get(reason, 0) > before.get(reason, 0)


def _has_ignored(site: Site, count: int) -> bool:
    return sum(_ignored(site).values()) >= count


_DAEMON, _LINK = ("daemon",), ("link",)

VARIANTS = (
    Variant("peers", "peer-dies", partial(stop_peer, signal.SIGKILL), _DAEMON),
    Variant("peers", "peer-freezes", partial(stop_peer, signal.SIGSTOP), _DAEMON),
    Variant("peers", "peer-restarts", partial(restart_peer, away_first=False), _DAEMON),
    Variant("peers", "peer-joins", partial(restart_peer, away_first=True), _DAEMON),
    Variant("peers", "split", partial(split, Direction.BOTH), _LINK),
    Variant("peers", "split-unheard", partial(split, Direction.TO_BROKER), _LINK),
    Variant("peers", "split-deaf", partial(split, Direction.TO_NODE), _LINK),
    Variant("broker", "broker-unreachable", unplug, _LINK),
    Variant("broker", "broker-down", partial(crash_broker, briefly=False), ("*broker",)),
    Variant("broker", "broker-restarts", partial(crash_broker, briefly=True), ("*broker",)),
    Variant("broker", "second-broker", fail_over, setup=layout.Setup(brokers=2)),
    Variant("broker", "old-retained", retain_old_messages),
    Variant("messages", "lost", partial(impair, Impairment(topic_filter=PEER_TOPICS, loss=0.2)), ("loss",)),
    Variant("messages", "late", partial(impair, Impairment(topic_filter=PEER_TOPICS, lateness_s=0.4)), ("delay",)),
    Variant("messages", "duplicated", duplicate_arrivals, ("duplication",)),
    Variant("messages", "bad-messages", send_bad_messages, (*_DAEMON, *_LINK)),
    Variant("messages", "flood", flood),
    Variant("signals", "stale-price", partial(mute, "price"), ("price",)),
    Variant("signals", "stale-demand", partial(mute, "demand"), ("demand",)),
)
