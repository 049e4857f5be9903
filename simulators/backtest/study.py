"""One backtest beside the runs that give its cost a meaning, with a progress bar for each."""

from dataclasses import dataclass, replace
from typing import Any

from rich.console import Console
from rich.progress import Progress

from simulators.backtest.run import Backtest, Options, run_backtest
from simulators.backtest.summary import summarise
from simulators.fleet import Fleet
from simulators.scenario import Scenario


@dataclass(frozen=True)
class Study:
    result: Backtest
    baseline: Backtest  # b2, on the same information
    summary: dict[str, Any]


def study(fleet: Fleet, scenario: Scenario, options: Options) -> Study:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:

        def run(label: str, fleet: Fleet, options: Options) -> Backtest:
            task = progress.add_task(label, total=None if options.hindsight else len(scenario))
            result = run_backtest(fleet, scenario, options, lambda *_: progress.advance(task))
            progress.update(task, total=len(scenario), completed=len(scenario))
            return result

        result = baseline = run(options.policy, fleet, options)
        if options.policy != "b2":
            lag = options.lag and not options.hindsight
            baseline = run("b2, to compare", fleet, replace(options.with_policy("b2"), solver="central", lag=lag))
        summary = summarise(result) | {"b2_cost": round(baseline.costs.total, 2), "reserve_cost": None}
        if any(site.battery and site.battery.reserve_mwh for site in fleet.sites):
            unreserved = run("without the reserve", _without_reserve(fleet), options)
            summary["reserve_cost"] = round(result.costs.total - unreserved.costs.total, 2)
    return Study(result, baseline, summary)


def _without_reserve(fleet: Fleet) -> Fleet:
    sites = tuple(
        site.model_copy(update={"battery": site.battery and site.battery.model_copy(update={"reserve_mwh": 0.0})})
        for site in fleet.sites
    )
    return fleet.model_copy(update={"sites": sites})
