"""From a device's settings to its driver."""

from dataclasses import dataclass

from drivers.driver import Driver
from drivers.inputs.errors import InputError
from drivers.modbus.link import Link, Target
from drivers.modbus.unit import Unit
from drivers.profiles.driver import ProfileDriver
from drivers.profiles.points import Variable
from drivers.profiles.profile import Profile, load_profile, shipped_names
from drivers.settings import DEFAULT_TIMEOUT_S, DEFAULT_UNIT, SUNSPEC, DeviceSettings, DeviceSpec, Quirks
from drivers.sunspec.driver import SunSpecDriver
from drivers.sunspec.readings import DEFINING_MODELS

SUNSPEC_QUIRKS = Quirks(max_gap=125)  # its maps have no holes


@dataclass(frozen=True)
class Resolved:
    """A device with its profile loaded and its defaults filled in."""

    spec: DeviceSpec
    profile: Profile | None  # None for SunSpec
    target: Target

    def driver(self, link: Link) -> Driver:
        unit = Unit(link, self.target)
        return ProfileDriver(self.spec, unit, self.profile) if self.profile else SunSpecDriver(self.spec, unit)


def resolve(spec: DeviceSpec) -> Resolved:
    """Raises InputError if the profile is bad, or describes no device of this kind."""
    try:
        profile = profile_of(spec.settings)
    except InputError as error:
        raise InputError("\n".join(f"{spec.kind} '{spec.name}': {line}" for line in str(error).splitlines())) from None
    if spec.kind not in (profile.roles if profile else DEFINING_MODELS):
        fitting = [name for name in shipped_names() if spec.kind in load_profile(name).roles]
        raise InputError(
            f"{spec.kind} '{spec.name}': the profile '{spec.settings.profile}' describes no {spec.kind}; "
            f"set profile to your own .toml file or to one of {', '.join(fitting)}"
        )
    if profile:
        _check_setpoint_range(spec, profile)
    return Resolved(spec, profile, target_of(spec.settings, profile))


def _check_setpoint_range(spec: DeviceSpec, profile: Profile) -> None:
    for step in (step for steps in profile.roles[spec.kind].sequences().values() for step in steps):
        point = profile.point(step.point)
        most_w = point.number_type.bounds[1] * abs(point.scale)
        if step.value is Variable.WATTS and spec.rated_w and spec.rated_w > most_w:
            raise InputError(
                f"{spec.kind} '{spec.name}': {spec.settings.profile}: the point '{step.point}' holds at most "
                f"{most_w / 1e3:,g} kW, less than the configured {spec.rated_w / 1e3:,g} kW; check its type and scale"
            )


def profile_of(settings: DeviceSettings) -> Profile | None:
    return None if settings.profile == SUNSPEC else load_profile(settings.profile)


def target_of(settings: DeviceSettings, profile: Profile | None) -> Target:
    unit = profile.unit if profile else DEFAULT_UNIT
    return Target(
        unit if settings.unit is None else settings.unit,
        settings.timeout_s or (profile.timeout_s if profile else DEFAULT_TIMEOUT_S),
        settings.quirks.over(profile.quirks if profile else SUNSPEC_QUIRKS),
    )
