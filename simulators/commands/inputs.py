"""Checks of the options that several commands take."""

from drivers.inputs.errors import InputError, suggestion
from simulators.fleet import Fleet
from simulators.scenario import Scenario


def site_names(listed: str, fleet: Fleet) -> frozenset[str]:
    """Those of `--day-ahead`."""
    known = [site.name for site in fleet.sites]
    names = [name.strip() for name in listed.split(",") if name.strip()]
    for name in names:
        if name not in known:
            raise InputError(f"--day-ahead: the fleet has {', '.join(known)}, not '{name}'{suggestion(name, known)}")
    return frozenset(names)


def first_slots(scenario: Scenario, slots: int | None) -> Scenario:
    if slots is not None and slots > len(scenario):
        raise InputError(f"--slots {slots}: {scenario.label} has only {len(scenario)}")
    return scenario.window(0, slots or len(scenario))
