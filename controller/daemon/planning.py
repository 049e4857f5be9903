"""One slot's plan: negotiated with the fleet, then solved again alone when an input moves."""

from dataclasses import dataclass, replace
from functools import partial

from controller.control.plan import Plan
from controller.daemon.observing import Sight
from controller.peers.fleet import Agreement, Fleet
from controller.peers.front_ends import HostedFrontEnd
from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.history import History
from controller.scheduling.planner import Preview, preview_slot, slot_problem
from controller.scheduling.problem import SiteProblem
from controller.scheduling.reasons import NEGLIGIBLE, explain
from controller.settings import Settings


@dataclass(frozen=True)
class Planned:
    """A plan, with what it takes to solve its slot again."""

    plan: Plan
    sight: Sight
    agreement: Agreement
    negotiated_islanded: bool
    preview: Preview


def negotiate(settings: Settings, fleet: Fleet, sight: Sight, history: History, budget_s: float) -> Planned:
    site, observation = sight.site, sight.observation
    preview = preview_slot(site, settings.policy, observation, history)
    build = partial(slot_problem, site, settings.policy, observation, preview)
    hosted = [
        HostedFrontEnd(**vars(each.front_end(observation.demand_servers[each.name])), static_weights=each.static_shares)
        for each in settings.front_end
    ]
    agreement = fleet.negotiate(observation.start_s, hosted, preview.outlook, build, budget_s)
    plan = _plan(settings, sight, agreement.problem, agreement.interactive_servers)
    return Planned(plan, sight, agreement, observation.islanded, preview)


def solve_again(settings: Settings, planned: Planned, sight: Sight, history: History | None) -> Planned:
    """For the agreed routing. With a history, the policy also looks ahead afresh."""
    site, observation, agreement = sight.site, sight.observation, planned.agreement
    preview = planned.preview if history is None else preview_slot(site, settings.policy, observation, history)
    problem = slot_problem(site, settings.policy, observation, preview, agreement.outlooks, agreement.front_ends)
    plan = _plan(settings, sight, problem, agreement.interactive_servers)
    return replace(planned, plan=plan, sight=sight, preview=preview)


def _plan(settings: Settings, sight: Sight, problem: SiteProblem, interactive_servers: float) -> Plan:
    observation = sight.observation
    dispatch = dispatch_site(problem, interactive_servers)
    end_s = observation.start_s + observation.slot_s
    return Plan(
        start_s=observation.start_s,
        end_s=end_s,
        valid_until_s=end_s + settings.timing.lead_s,
        dispatch=dispatch,
        curtailed=problem.renewable_mw - dispatch.renewable_mw > NEGLIGIBLE * dispatch.load_mw,
        reason=explain(sight.site, observation, problem, dispatch, settings.currency),
    )
