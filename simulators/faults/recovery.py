"""What must be true again once every fault has ended."""

import re

from controller.alarms import AlarmKind
from simulators.faults import layout
from simulators.faults.moments import Life, Violation
from simulators.faults.rig import Rig
from simulators.faults.site import Site

RECOVER_S = 6 * layout.SLOT_S
COUNT_S = 10.0
# These stand until the price next calls for the device.
MAY_REMAIN = (AlarmKind.BATTERY_OUT_OF_RANGE, AlarmKind.GENERATOR_START_FAILED)


def recover(rig: Rig, limit_s: float = RECOVER_S) -> bool:
    """Report whatever has not come right by itself. Returns whether the fleet is fit for the next fault."""
    sites = list(rig.sites.values())
    well = rig.wait(lambda: not any(map(_ailment, sites)), limit_s, sites[0]) is not None
    for site in sites:
        if not well and (ailment := _ailment(site)):
            rig.report(Violation(site.name, "the fleet recovers by itself", ailment))
        _check_log(rig, site)
    return well and _count_arrivals(rig)


def _ailment(site: Site) -> str | None:
    status = site.status
    if site.life is not Life.RUNNING or status is None:
        return "its daemon does not answer"
    if alarms := [f"{alarm.kind}: {alarm.message}" for alarm in status.alarms if alarm.kind not in MAY_REMAIN]:
        return "; ".join(alarms)
    if status.activity != "plan" or not status.negotiation or len(status.negotiation.members) < len(layout.SITES):
        return "it has no plan that the whole fleet agreed"
    return None


def _count_arrivals(rig: Rig) -> bool:
    """The operator sends them again only if the broker has crashed, or keeps none for a daemon that is away."""
    sent = {name: rig.operator.hold_arrivals(name) for name in rig.sites}
    if rig.broker_forgot or not rig.mosquitto:
        for name, first in rig.unconfirmed.items():
            rig.operator.send_arrivals_again(name, first)
    rig.broker_forgot, rig.unconfirmed = False, sent

    def wrong() -> dict[str, float]:
        backlogs = {name: _backlog(site) for name, site in rig.sites.items()}
        return {name: backlog for name, backlog in backlogs.items() if abs(backlog - sent[name]) > 0.1}

    agreed = rig.wait(lambda: not wrong(), COUNT_S) is not None
    for name, backlog in {} if agreed else wrong().items():
        detail = f"{sent[name]} were sent, and its queue holds {backlog:.0f}"
        rig.report(Violation(name, "each arrival counts once", detail))
    rig.operator.muted -= {(name, "batch") for name in rig.sites}
    return agreed


def _backlog(site: Site) -> float:
    batch = site.status.batch if site.status else ()
    return sum(each.backlog_server_hours for each in batch if each.name == layout.COUNTED_CLASS)


def _check_log(rig: Rig, site: Site) -> None:
    if found := re.search(r"^.*Traceback.*$", site.new_log_lines(), re.MULTILINE):
        rig.report(Violation(site.name, "no fault ends in a traceback", found[0][-500:]))
