"""One slot as a convex problem in money, and what a site decides in it.

Costs here are rates, per hour, so the slot's length matters only to whoever sets the bounds.
Power is in MW, work in servers, and a power price is per MWh.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class GridTerms:
    buy_price: float
    sell_price: float  # at most the buy price, or the problem is not convex
    import_limit_mw: float  # both limits are 0 in an island
    export_limit_mw: float


@dataclass(frozen=True, kw_only=True)
class GeneratorTerms:
    min_mw: float = 0.0  # the bounds hold the ramp, the minimum load and the choice of on or off
    max_mw: float = 0.0
    fuel_price: float = 0.0
    fuel_curve: float = 0.0  # per MW² and hour


@dataclass(frozen=True, kw_only=True)
class BatteryTerms:
    max_charge_mw: float = 0.0  # the bounds keep the stored energy in range at the slot's end
    max_discharge_mw: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_cost: float = 0.0  # per MW² and hour
    stored_price: float = 0.0  # what the policy thinks a stored MWh is worth


@dataclass(frozen=True, kw_only=True)
class BatchTerms:
    min_servers: float  # work at its deadline: it runs or is dropped
    max_servers: float
    bid: float  # what taking work off the queue is worth, per server-hour
    drop_penalty: float  # per server-hour


@dataclass(frozen=True, kw_only=True)
class SiteProblem:
    """Everything about one site in one slot. It never leaves the site."""

    name: str
    servers: float
    idle_mw: float
    mw_per_server: float
    renewable_mw: float  # available; curtailing it is free
    grid: GridTerms
    generator: GeneratorTerms = GeneratorTerms()
    battery: BatteryTerms = BatteryTerms()
    batch: tuple[BatchTerms, ...] = ()


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    name: str
    demand_servers: float
    latency_cost: dict[str, float]  # by site, per server-hour; a site that is not listed is barred


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """What one site does for a slot, as mean powers. Batch amounts follow the order of the problem's classes."""

    interactive_servers: float
    batch_taken: tuple[float, ...]  # from the queue, dropped work included
    batch_dropped: tuple[float, ...]
    load_mw: float
    renewable_mw: float  # used
    generator_mw: float
    charge_mw: float
    discharge_mw: float
    grid_mw: float
    unserved_mw: float  # load that nothing can supply; negative for generation that nothing can absorb
    marginal_price: float  # of one more MWh at the site's bus
