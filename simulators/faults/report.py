"""The campaign's table. Each line is printed as soon as it is known."""

import textwrap
from collections.abc import Sequence

from controller.clock import iso
from simulators.faults import layout
from simulators.faults.campaign import Result
from simulators.faults.rig import Breach, Record
from simulators.faults.trial import Variant

WIDTH = 120
_COLUMNS = "{:<9} {:<23} {:<10} {:<7} "


def heading() -> str:
    pace = f"{len(layout.SITES)} daemons in real time, with slots of {layout.SLOT_S:g} s"
    columns = _COLUMNS.format("Row", "Fault", "Broker", "Result")
    return f"{pace} and a cycle of {layout.CYCLE_S:g} s.\n\n{columns}Reactions"


def result_lines(result: Result) -> str:
    start = _COLUMNS.format(result.row, result.name, result.broker, "BROKEN" if result.broken_rules else "ok")
    slowest: dict[str, float | None] = {}
    for reaction in result.reactions:  # one that several sites owe is listed once
        earlier_s = slowest.get(reaction.what) or 0.0
        slowest[reaction.what] = None if reaction.seconds is None else max(reaction.seconds, earlier_s)
    cells = [what if seconds is None else f"{what}: {seconds:.2f} s" for what, seconds in slowest.items()]
    return (start + f"\n{' ' * len(start)}".join(cells)).rstrip()


def breach_lines(breach: Breach) -> str:
    violation, during = breach.violation, ", ".join(breach.faults) or "no fault"
    text = f"{iso(breach.at_s)} {violation.site} broke '{violation.rule}': {violation.detail}. During: {during}"
    return textwrap.fill(text, WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def closing_lines(record: Record) -> str:
    lapses = (f"  {rule}: {seconds:.1f} s" for rule, seconds in sorted(record.longest_lapse_s.items()))
    stalls = f"The machine was too busy for {record.stalled_s:.1f} s, which did not count towards any limit."
    return "\n".join(("", "The longest lapse from each standing rule:", *lapses, stalls))


def listing(variants: Sequence[Variant]) -> str:
    lines = (f"{each.row:<9} {each.name:<23} {'yes' if each.claims else 'no'}" for each in variants)
    return "\n".join((f"{'Row':<9} {'Fault':<23} Drawn at random", *lines))
