"""`emsd-sim bench`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.inputs.errors import RunError


def bench(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Which benchmarks to run. By default, all.")
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="A scenario for the reference fleet, in place of the synthetic one."),
    ] = None,
    jobs: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="A trace for slurm-replay: submit_s, run_s, requested_s and size."),
    ] = None,
    tariff: Annotated[
        Path | None,
        typer.Option(metavar="JSON", help="An OpenEI record for whole-bill, in place of the made-up tariff."),
    ] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Name the benchmarks and run none.")] = False,
) -> None:
    """Measure speed, rounds and footprint against their targets. Exits 1 if one is missed."""
    from rich.console import Console

    from simulators.bench import runner, slurm_replay, whole_bill
    from simulators.scenarios.fleet import load_fleet
    from simulators.scenarios.scenario import read_scenario

    chosen = runner.select(names or ())
    console = Console(highlight=False, markup=False)
    if list_only:
        for name, benchmark in chosen.items():
            console.print(f"{name:{max(map(len, chosen))}}  {runner.purpose(benchmark)}", soft_wrap=True)
        return
    if scenario:
        read_scenario(scenario, load_fleet())  # so that a bad file is not found out minutes into the run
    if jobs:
        slurm_replay.read_trace(jobs)
    if tariff:
        whole_bill.site_settings(tariff)

    faults = []
    for name, benchmark in chosen.items():
        try:
            with console.status(f"{name}: {runner.purpose(benchmark)}", refresh_per_second=1):
                measurements = runner.run(benchmark, scenario=scenario, jobs=jobs, tariff=tariff)
        except RunError as error:
            faults.append(f"{name} failed: {error}")
            continue
        console.print(runner.figures(name, measurements))
        faults += [f"{name} missed a target: {each.name}" for each in measurements if each.missed]
    if faults:
        raise RunError("\n".join(faults))
