"""Further backtests to set beside one: other policies for its report, or other parameters for a sweep."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar, get_args

from rich.console import Console
from rich.progress import track

from controller.scheduling.policies.settings import PolicyName
from drivers.inputs.errors import InputError, suggestion
from simulators.backtest.run import Policy, run_backtest
from simulators.backtest.study import Study
from simulators.ledger import Costs

POLICIES: tuple[Policy, ...] = (*get_args(PolicyName), "hindsight")

Run = TypeVar("Run")


def listed_policies(listed: str) -> list[Policy]:
    names = [name.strip().lower() for name in listed.split(",") if name.strip()]
    for name in names:
        if name not in (*POLICIES, "all"):
            known = f"{', '.join(POLICIES)} or all"
            raise InputError(f"--compare: expected {known}, not '{name}'{suggestion(name, POLICIES)}")
    return [policy for policy in POLICIES if policy in names or "all" in names]


def compared_costs(found: Study, policies: Iterable[Policy]) -> dict[str, Costs]:
    """The costs of the study's own runs and of the other policies, on the same information."""
    result = found.result
    costs: dict[str, Costs] = {"b2": found.baseline.costs, result.options.policy: result.costs}
    options = replace(found.baseline.options, solver="central")
    for policy in with_progress([policy for policy in policies if policy not in costs], "other policies"):
        costs[policy] = run_backtest(result.fleet, result.scenario, options.with_policy(policy)).costs
    return costs


def with_progress(runs: Sequence[Run], description: str) -> Iterator[Run]:
    console = Console(stderr=True)
    yield from track(runs, description, console=console, transient=True, disable=not console.is_terminal)
