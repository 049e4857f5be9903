"""The common part of a round, which every node computes alike from the same offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import fsum, inf, sqrt
from typing import NamedTuple

from controller.scheduling.admg.table import Table
from controller.scheduling.routing import Room, Routing, repair

TOLERANCE = 1e-5
DUAL_TOLERANCE = 1e-4
OPENING_RHO = 2.0
LARGEST_NUMBER = 1e30  # far beyond any honest offer, and small enough to square
PERIOD = 10
RATIO = 10.0
FACTOR = 2.0


@dataclass(frozen=True)
class Offer:
    """What a site publishes in one round. Raises ValueError for numbers that no site could mean."""

    asks: tuple[float, ...]  # a − χ/ρ for each front end, in name order
    primal_residual_mw: float
    dual_residual_price: float
    spare_servers: float  # the site's `Room`, for the repair
    most_servers: float

    def __post_init__(self) -> None:
        if not (
            sum(map(abs, self.asks)) < LARGEST_NUMBER
            and 0 <= self.primal_residual_mw < LARGEST_NUMBER
            and 0 <= self.dual_residual_price < LARGEST_NUMBER
            and 0 <= self.spare_servers <= self.most_servers < LARGEST_NUMBER
        ):
            raise ValueError("an offer holds a number that is out of range")


class Progress(NamedTuple):
    rounds: int
    primal_residual: float  # as a share of a mean site's capacity
    dual_residual: float  # as a share of the fleet's price level
    rho: float


class Agreement:
    def __init__(self, table: Table, rho: float | None) -> None:
        self.table = table
        self._adaptive = rho is None
        self.rho = OPENING_RHO * table.price_level / table.size_mw if rho is None else rho  # for the next asks
        self.routed_rho = self.rho  # the one behind `routed`
        self.opening_split, self.opening_prices = table.even_split(), table.opening_prices()
        opening = zip(self.opening_split, self.opening_prices, strict=True)
        self.routed = table.route([[mw - price / self.rho for mw in row] for row, price in opening], self.rho)
        self.progress = Progress(0, inf, inf, self.rho)
        self.converged = False
        self._offers: list[Offer] = []
        self._p = self._d = 0.0
        self._next = PERIOD
        self._changes = 0
        self._last = 0

    def advance(self, offers: Mapping[str, Offer]) -> None:
        table = self.table
        for name in table.names:
            if name not in offers or len(offers[name].asks) != len(table.front_ends):
                raise ValueError(f"the round has no offer from {name} for its {len(table.front_ends)} front ends")
        self._offers = ordered = [offers[name] for name in table.names]
        primal = sqrt(fsum([offer.primal_residual_mw * offer.primal_residual_mw for offer in ordered]) / len(ordered))
        dual = sqrt(fsum([offer.dual_residual_price * offer.dual_residual_price for offer in ordered]) / len(ordered))
        primal, dual = primal / table.size_mw, dual / table.price_level
        self.progress = Progress(self.progress.rounds + 1, primal, dual, self.routed_rho)
        self.converged = table.demand_mw == 0 or (primal <= TOLERANCE and dual <= DUAL_TOLERANCE)
        if not self.converged:
            self.routed = table.route([offer.asks for offer in ordered], self.rho)
            self.routed_rho = self.rho
            if self._adaptive:
                self._adapt(primal, dual)

    def _adapt(self, primal: float, dual: float) -> None:
        rho = self.rho * self.table.size_mw / self.table.price_level
        self._p += primal
        self._d += dual / rho
        if self.progress.rounds >= self._next:
            way = 1 if self._p > RATIO * self._d else -1 if self._d > RATIO * self._p else 0
            if way:
                self.rho *= FACTOR**way
                self._changes += way == -self._last
                self._last = way
            self._p = self._d = 0.0
            self._next += PERIOD * (1 + self._changes)

    def routing(self) -> Routing:
        table = self.table
        rooms = {site.name: Room(site.servers, site.servers) for site in table.members}
        for site, offer in zip(table.members, self._offers, strict=False):
            rooms[site.name] = Room(min(offer.spare_servers, site.servers), min(offer.most_servers, site.servers))
        return repair(table.flows(self.routed), table.front_ends, rooms)
