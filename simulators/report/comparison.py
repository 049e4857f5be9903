"""Choosing further backtests to set beside one, and showing their progress."""

from collections.abc import Iterator, Sequence
from typing import TypeVar, get_args

from rich.console import Console
from rich.progress import track

from controller.scheduling.policies.settings import PolicyName
from drivers.inputs.errors import InputError, suggestion
from simulators.backtest.run import Policy

POLICIES: tuple[Policy, ...] = (*get_args(PolicyName), "hindsight")

Run = TypeVar("Run")


def listed_policies(listed: str) -> list[Policy]:
    names = [name.strip().lower() for name in listed.split(",") if name.strip()]
    for name in names:
        if name not in (*POLICIES, "all"):
            known = f"{', '.join(POLICIES)} or all"
            raise InputError(f"--compare: expected {known}, not '{name}'{suggestion(name, POLICIES)}")
    return [policy for policy in POLICIES if policy in names or "all" in names]


def with_progress(runs: Sequence[Run], description: str) -> Iterator[Run]:
    console = Console(stderr=True)
    yield from track(runs, description, console=console, transient=True, disable=not console.is_terminal)
