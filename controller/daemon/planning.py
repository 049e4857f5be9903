"""One slot's plan: negotiated with the fleet, then solved again alone when an input moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from controller.control.plan import Plan
from controller.daemon.inputs import DRIFT, PlanningInputs
from controller.peers.fleet import Fleet, FleetAgreement
from controller.peers.front_ends import HostedFrontEnd
from controller.scheduling.adjustment import dispatch_site
from controller.scheduling.admission import SafetyMargin, credible_servers
from controller.scheduling.history import History
from controller.scheduling.observation import Observation
from controller.scheduling.planner import SlotPreview, planned_steps, preview_slot, slot_problem
from controller.scheduling.problem import SiteProblem
from controller.scheduling.reasons import NEGLIGIBLE, explain
from controller.scheduling.routing import ServerCapacity
from controller.scheduling.steps import PlannedStep, starting_with
from controller.settings import Settings


@dataclass(frozen=True)
class PlannedSlot:
    """A plan, with what it takes to solve its slot again."""

    plan: Plan
    inputs: PlanningInputs
    agreement: FleetAgreement
    negotiated_on: Observation
    preview: SlotPreview
    capacity_servers: float  # the most interactive load that the site could run, as of the latest solve
    steps: tuple[PlannedStep, ...] = ()  # the next two days; empty if the solver failed


def negotiate(
    settings: Settings,
    fleet: Fleet,
    inputs: PlanningInputs,
    history: History,
    budget_s: float,
    hosted: Sequence[HostedFrontEnd],
    margin: SafetyMargin,
) -> PlannedSlot:
    site, observation = inputs.site, inputs.observation
    preview = preview_slot(site, settings.policy, observation, history, with_steps=True)
    build = partial(slot_problem, site, settings.policy, observation, preview)
    agreement = fleet.negotiate(observation.start_s, hosted, preview.outlook, build, budget_s, margin)
    plan = _plan(settings, inputs, agreement.problem, _planned_servers(agreement, agreement.problem, inputs))
    return _with_steps(settings, PlannedSlot(plan, inputs, agreement, observation, preview, agreement.capacity_servers))


def solve_again(
    settings: Settings, planned: PlannedSlot, inputs: PlanningInputs, history: History | None
) -> PlannedSlot:
    """For the agreed routing. With a history, the policy also looks ahead afresh."""
    site, observation, agreement = inputs.site, inputs.observation, planned.agreement
    preview = planned.preview
    if history is not None:
        preview = preview_slot(site, settings.policy, observation, history, with_steps=True)
    problem = slot_problem(site, settings.policy, observation, preview, agreement.outlooks, agreement.front_ends)
    servers = (
        planned.plan.dispatch.interactive_servers if history is None else _planned_servers(agreement, problem, inputs)
    )
    plan, capacity = _plan(settings, inputs, problem, servers), ServerCapacity.of(problem).most_servers
    return _with_steps(settings, replace(planned, plan=plan, inputs=inputs, preview=preview, capacity_servers=capacity))


def meters_show_more(planned: PlannedSlot, inputs: PlanningInputs) -> bool:
    """Whether booked load that the plan left out, for want of evidence, has since arrived."""
    booked, planned_for = planned.agreement.interactive_servers, planned.plan.dispatch.interactive_servers
    credible = credible_servers(booked, planned_for, planned.capacity_servers, inputs.metered)
    return credible - planned_for > DRIFT * inputs.site.servers


def _planned_servers(agreement: FleetAgreement, problem: SiteProblem, inputs: PlanningInputs) -> float:
    most = ServerCapacity.of(problem).most_servers
    harmless = most - sum(work.min_servers for work in problem.batch)
    booked = agreement.interactive_servers
    return credible_servers(booked, harmless, most, inputs.metered) if harmless < most else booked


def _with_steps(settings: Settings, planned: PlannedSlot) -> PlannedSlot:
    site, observation, agreement = planned.inputs.site, planned.inputs.observation, planned.agreement
    steps = planned_steps(site, settings.policy, observation, planned.preview, agreement.outlooks, agreement.front_ends)
    return replace(planned, steps=starting_with(steps, planned.plan.dispatch))


def _plan(settings: Settings, inputs: PlanningInputs, problem: SiteProblem, interactive_servers: float) -> Plan:
    observation = inputs.observation
    dispatch = dispatch_site(problem, interactive_servers)
    end_s = observation.start_s + observation.slot_s
    return Plan(
        start_s=observation.start_s,
        end_s=end_s,
        valid_until_s=end_s + settings.timing.lead_s,
        dispatch=dispatch,
        curtailed=problem.renewable_mw - dispatch.renewable_mw > NEGLIGIBLE * dispatch.load_mw,
        reason=explain(inputs.site, observation, problem, dispatch, settings.currency),
        demand_levels_mw=problem.demand_levels_mw,
        islanded=observation.islanded,
        load_rise_mw=0.0 if observation.load_mw is None else max(dispatch.load_mw - observation.load_mw, 0.0),
    )
