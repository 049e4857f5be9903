"""`emsd-sim faults`."""

import itertools
import signal
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from drivers.inputs.errors import InputError, RunError


def faults(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Rows or single faults. By default, all.")
    ] = None,
    count: Annotated[
        int, typer.Option(min=0, max=1_000_000, metavar="N", help="How many random overlapping faults to add.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed draws the same random faults.")] = 0,
    random_only: Annotated[bool, typer.Option("--random-only", help="Don't play each fault alone first.")] = False,
    broker: Annotated[
        Literal["auto", "mosquitto"],
        typer.Option(help="`auto` is the embedded one, but Mosquitto for persistent sessions if it is installed."),
    ] = "auto",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the configs, logs and state here.")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Print the names and stop.")] = False,
) -> None:
    """Break a fleet of real daemons in every way that it must survive. Exits 1 if a safety rule is broken."""
    from simulators.commands.inputs import make_out_folder
    from simulators.faults import report
    from simulators.faults.campaign import Campaign
    from simulators.faults.catalogue import draw, select

    variants = select(names or [])
    if list_only:
        typer.echo(report.listing(variants))
        return
    if random_only and not count:
        raise InputError("--random-only needs --count")
    waves = draw(seed, count, variants)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        if out:
            make_out_folder(out)
            folder = tempfile.mkdtemp(prefix="faults-", dir=out.absolute())
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="emsd-faults-"))
        campaign = Campaign(Path(folder), always_mosquitto=broker == "mosquitto")
        campaign.record.on_breach = lambda breach: typer.echo(report.breach_lines(breach))
        alone = stack.enter_context(closing(campaign.play_alone([] if random_only else variants)))
        overlapping = stack.enter_context(closing(campaign.play_overlapping(waves)))
        typer.echo(report.heading())
        for result in itertools.chain(alone, overlapping):
            typer.echo(report.result_lines(result))
    typer.echo(report.closing_lines(campaign.record))
    played = f"{0 if random_only else len(variants)} faults alone and {count} at random (seed {seed})"
    if broken := len(campaign.record.breaches):
        where = f"The logs are in {folder}." if out else "Add --out DIR to keep the logs."
        raise RunError(f"{played}: violations: {broken}. {where}")
    typer.echo(f"{played}: no violation.")
