"""The powers for this cycle: the targets, balanced within the limits and shared out among the devices."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from controller.control.balance import PowerBounds, balance
from controller.control.batteries import power_span, share_power
from controller.control.delivery import FOLLOW_TOLERANCE, gives_its_rating
from controller.control.devices import NO_DELIVERY, DeviceState, Generator, Source, seen_mw
from controller.control.generators import load_span, possible_loads, share_load, takes_load_setpoint
from controller.control.inverters import cut_unseen, headroom_mw, is_curtailed, output_mw, share_limit
from controller.control.sharing import UNBOUNDED, Span, total_span
from controller.control.site_state import SiteState
from controller.control.slack import find_slack, trial_import_mw
from controller.control.state import GeneratorPhase
from controller.control.targets import Dispatched, soft_limit_mw, target_powers
from drivers.devices import Command, Run, SetPower, setpoint_w
from drivers.units import WATTS_PER_MW

RECOVERY_STEP = 2 * FOLLOW_TOLERANCE  # of its rating: how much more a limited device is asked for than it gives
NEGLIGIBLE_MW = 1e-6

AnyDevice = TypeVar("AnyDevice", bound=DeviceState[Any, Any])


@dataclass(frozen=True, kw_only=True)
class Setpoints:
    commands: dict[str, Command] = field(default_factory=dict)  # only for the devices that get a setpoint
    changes_mw: tuple[float, ...] = ()  # what each part of the supply is expected to do
    slack_mw: float = 0.0  # what is left for the grid, or for the devices that form the bus
    beyond_limits_mw: float = 0.0  # positive if the site is still short, negative if it still has too much
    holds_a_limit: bool = False  # left to themselves, batteries and inverters would pass one


def find_setpoints(site: SiteState, *, generators_only: bool = False) -> Setpoints:
    """Each device is counted on for what it gives, but still asked for more, so that a recovery shows."""
    counted = _allocate(site, generators_only=generators_only)
    limited = [source for source in site.devices.sources if source.in_service and source.delivers != UNBOUNDED]
    if not limited:
        return counted
    devices = site.devices
    as_rated = replace(
        devices,
        inverters=_as_rated(devices.inverters),
        batteries=_as_rated(devices.batteries),
        generators=_as_rated(devices.generators),
    )
    rated = _allocate(replace(site, devices=as_rated), generators_only=generators_only).commands
    asked = {each.name: _asked(each, counted.commands, rated, site) for each in limited if each.name in rated}
    return replace(counted, commands=counted.commands | asked)


def _as_rated(devices: Iterable[AnyDevice]) -> tuple[AnyDevice, ...]:
    return tuple(replace(device, delivery=NO_DELIVERY) if device.in_service else device for device in devices)


def _asked(source: Source, counted: Mapping[str, Command], rated: Mapping[str, Command], site: SiteState) -> Command:
    command, wanted = counted.get(source.name), rated[source.name]
    if command is None:
        return wanted
    counted_mw, wanted_mw, delivers = _setpoint_mw(command), _setpoint_mw(wanted), source.delivers
    # It may only be slow, so it keeps its whole setpoint for a while. An island could not take a sudden recovery.
    in_full = site.on_grid and source.delivery.limited_until_s is None
    step_mw = math.inf if in_full else RECOVERY_STEP * source.settings.rating_mw
    at_its_limit = abs(counted_mw - delivers.clamp(wanted_mw)) <= NEGLIGIBLE_MW
    if not at_its_limit or not isinstance(wanted, SetPower | Run):
        return command
    return type(wanted)(_watts(Span(counted_mw - step_mw, counted_mw + step_mw).clamp(wanted_mw)))


def _allocate(site: SiteState, *, generators_only: bool) -> Setpoints:
    cycle_s, off_grid = site.snapshot.cycle_s, site.off_grid
    dispatched, slack = _dispatched(site, generators_only=generators_only), find_slack(site)
    inverters, batteries, generators = dispatched.inverters, dispatched.batteries, dispatched.generators
    # An island cannot wait for the ramp: its former may be giving all that it can.
    spans = [
        possible_loads(each) if off_grid else load_span(each, site.records[each.name].phase, cycle_s)
        for each in generators
    ]
    sun_mw = sum(output_mw(inverter) for inverter in inverters)
    battery = total_span(power_span(each, cycle_s, islanded=off_grid) for each in batteries)
    if not slack.may_charge:  # then only the sun may, and generators that are not following the load
        own_mw = seen_mw(site.devices.inverters) + sum(_base_load_mw(each, site) for each in site.devices.generators)
        battery = battery.narrowed_to(Span(-max(own_mw, 0.0), math.inf))
    if site.battery_trial_mw is not None:
        battery = battery.narrowed_to(Span(-site.battery_trial_mw, site.battery_trial_mw))
    bounds = PowerBounds(
        slack=slack.asked,
        renewable=Span(0.0, sun_mw),
        battery=battery,
        generator=total_span(spans),
        generator_min_load_mw=sum(
            span.clamp(generator.settings.min_load_mw) for generator, span in zip(generators, spans, strict=True)
        ),
    )
    target = target_powers(site, dispatched, bounds)
    if not slack.may_charge and not off_grid:
        target = replace(target, battery_mw=max(target.battery_mw, 0.0))
    room_mw = Span(0.0, headroom_mw(inverters)).clamp(math.inf if off_grid else soft_limit_mw(site) - slack.asked.low)
    powers, limit_mw = balance(dispatched.load_mw, target, bounds, room_mw)
    # The sun may rise to its limit, and would then take the place of a trial import that has just begun to show.
    rise_mw = limit_mw - powers.renewable_mw if any(map(is_curtailed, inverters)) else 0.0
    if (trial_mw := trial_import_mw(site)) and dispatched.load_mw - powers.total_mw - rise_mw < trial_mw:
        bounds = replace(bounds, slack=slack.asked.narrowed_to(Span(trial_mw, math.inf)))
        powers, limit_mw = balance(dispatched.load_mw, target, bounds, 0.0)
    if not off_grid and powers.battery_mw < 0:  # a generator on its ramp is charged from only for what it gives
        awaited_mw = max(powers.generator_mw - seen_mw(generators), 0.0)
        over_mw = max(dispatched.load_mw - powers.total_mw + awaited_mw - slack.asked.high, 0.0)
        powers = replace(powers, battery_mw=min(powers.battery_mw + over_mw, 0.0))

    commands = share_limit(limit_mw, inverters)
    battery_powers = share_power(powers.battery_mw, batteries, cycle_s, islanded=off_grid)
    commands |= {each.name: SetPower(_watts(mw)) for each, mw in zip(batteries, battery_powers, strict=True)}
    loads = share_load(powers.generator_mw, generators, spans)
    commands |= {each.name: Run(_watts(mw)) for each, mw in zip(generators, loads, strict=True)}
    slack_mw = dispatched.load_mw - powers.total_mw
    unseen = (
        [] if generators_only else [each for each in site.devices.inverters if each.commandable and not each.reading]
    )
    commands |= cut_unseen(slack.possible.low - slack_mw, unseen)
    movers: list[Source] = [*batteries, *generators]
    changes_mw = [_setpoint_mw(commands[source.name]) - (source.power_mw or 0.0) for source in movers]
    present_mw = dispatched.load_mw - sun_mw - seen_mw(movers)
    return Setpoints(
        commands=commands,
        changes_mw=(*changes_mw, powers.renewable_mw - sun_mw),
        slack_mw=slack_mw,
        beyond_limits_mw=slack_mw - slack.possible.clamp(slack_mw),
        holds_a_limit=abs(powers.battery_mw) > NEGLIGIBLE_MW
        or abs(present_mw - slack.asked.narrowed_to(Span(-math.inf, soft_limit_mw(site))).clamp(present_mw))
        > NEGLIGIBLE_MW
        or any(is_curtailed(inverter) and inverter.last_setpoint_mw is not None for inverter in inverters)
        or any(
            inverter.alarm and inverter.age_s <= cycle_s and inverter.last_setpoint_mw is not None
            for inverter in unseen
        ),
    )


def _base_load_mw(generator: Generator, site: SiteState) -> float:
    """What it gives whatever the load. Unless the site is on the grid, that is no more than it was asked for."""
    power_mw = generator.power_mw or 0.0
    if generator.name in site.formers.names or not (generator.requested or generator.settings.operation == "parallel"):
        return 0.0
    if site.on_grid:
        return power_mw
    if takes_load_setpoint(generator):
        return min(power_mw, generator.last_setpoint_mw or 0.0)
    return power_mw if not site.off_grid and gives_its_rating(generator) else 0.0


def _dispatched(site: SiteState, *, generators_only: bool) -> Dispatched:
    devices, formers = site.devices, site.formers.names

    def takes_part(source: Source) -> bool:
        """One that does not come down when asked to is, for now, a source like any that is not controlled."""
        return source.name not in formers and source.delivers.clamp(0.0) == 0

    others_too = not generators_only
    inverters = [each for each in devices.inverters if others_too and each.in_service and takes_part(each)]
    batteries = [each for each in devices.batteries if others_too and each.in_service and takes_part(each)]
    generators = [
        generator
        for generator in devices.generators
        if generator.commandable
        and generator.reading
        and takes_load_setpoint(generator)
        and generator.name not in formers
        and site.records[generator.name].phase in (GeneratorPhase.LOADED, GeneratorPhase.UNLOADING)
    ]
    names = {source.name for group in (inverters, batteries, generators) for source in group}
    others_mw = seen_mw(each for each in devices.sources if each.name not in names and each.name not in formers)
    load_mw = (site.load_mw or 0.0) - others_mw
    return Dispatched(inverters=inverters, batteries=batteries, generators=generators, load_mw=load_mw)


def _setpoint_mw(command: Command) -> float:
    return (setpoint_w(command) or 0.0) / WATTS_PER_MW


def _watts(power_mw: float) -> float:
    return round(power_mw * WATTS_PER_MW, 3) + 0.0
