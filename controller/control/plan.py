"""The slot loop's targets for the devices."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.scheduling.problem import Dispatch


@dataclass(frozen=True, kw_only=True)
class Plan:
    """It passes through the same limits as anything else, and it expires."""

    start_s: float
    end_s: float  # of its slot
    valid_until_s: float  # a little past the end, so that a late successor causes no bump
    dispatch: Dispatch
    curtailed: bool  # the dispatch uses less renewable power than was available
    reason: str
    demand_levels_mw: Mapping[str, float] = field(default_factory=dict)  # the mean import to hold, by demand charge
    load_rise_mw: float | None = None  # how much of its load the meters did not show yet, such as batch work to come
    islanded: bool = False  # it was made for an island, so its generation says nothing about price
