"""One node's side of a negotiation, and a whole fleet's in one process.

negotiator = Negotiator(problem, members, front_ends)
while not negotiator.converged and there_is_time():
    negotiator.advance(exchange(negotiator.offer()))
dispatch = dispatch_site(problem, negotiator.routing().load(problem.name))
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from controller.scheduling.admg.agreement import Agreement, Offer, Progress
from controller.scheduling.admg.eleven import ElevenBlocks
from controller.scheduling.admg.table import Table
from controller.scheduling.admg.whole_site import WholeSite
from controller.scheduling.problem import FrontEnd, SiteProblem, Terms
from controller.scheduling.routing import Room, Routing

Blocks = Literal["eleven", "site"]

MAX_ROUNDS = 5_000


class Negotiator:
    """Nodes that are given the same members, front ends and offers, in any order, agree to the last bit.

    `members` includes this site. ρ, in money per MW² and hour, adapts by itself unless `rho` fixes it.
    """

    def __init__(
        self,
        problem: SiteProblem,
        members: Sequence[Terms],
        front_ends: Sequence[FrontEnd],
        blocks: Blocks = "eleven",
        rho: float | None = None,
    ) -> None:
        self._agreement = Agreement(Table(members, front_ends), rho)
        self._site = _Site(problem, self._agreement, blocks)
        self._offer = self._site.answer()

    @property
    def converged(self) -> bool:
        return self._agreement.converged

    @property
    def rounds(self) -> int:
        """How many are complete."""
        return self._agreement.progress.rounds

    @property
    def progress(self) -> Progress:
        """The fleet's residuals in the last complete round."""
        return self._agreement.progress

    def offer(self) -> Offer:
        """This site's part of the open round. It stays the same until `advance`."""
        return self._offer

    def advance(self, offers: Mapping[str, Offer]) -> None:
        """Complete the round with every member's offer by name, this site's included.

        Raises ValueError, and changes nothing, if one is missing or does not fit the front ends.
        """
        self._agreement.advance(offers)
        if not self.converged:
            self._offer = self._site.answer()

    def routing(self) -> Routing:
        """The last complete round's routing, repaired to fit. There is one even before the first round."""
        return self._agreement.routing()


@dataclass(frozen=True)
class Outcome:
    routing: Routing
    rounds: int
    converged: bool


def negotiate(
    problems: Sequence[SiteProblem],
    front_ends: Sequence[FrontEnd],
    blocks: Blocks = "eleven",
    *,
    rho: float | None = None,
    max_rounds: int = MAX_ROUNDS,
    trace: Callable[[Progress, Routing], None] | None = None,
) -> Outcome:
    """What a fleet of `Negotiator`s would reach, with their common part done once. `trace` sees every round."""
    agreement = Agreement(Table([Terms.of(problem) for problem in problems], front_ends), rho)
    sites = {problem.name: _Site(problem, agreement, blocks) for problem in problems}
    while not agreement.converged and agreement.progress.rounds < max_rounds:
        agreement.advance({name: site.answer() for name, site in sites.items()})
        if trace:
            trace(agreement.progress, agreement.routing())
    return Outcome(agreement.routing(), agreement.progress.rounds, agreement.converged)


class _Site:
    """The private part of a round: one site's answer to the routing on the table."""

    def __init__(self, problem: SiteProblem, agreement: Agreement, blocks: Blocks) -> None:
        table = agreement.table
        self._agreement = agreement
        self._index = table.names.index(problem.name)
        self._reaching = table.reaching(problem.name)
        if (held_servers := problem.servers - table.members[self._index].servers) > 0:
            idle_mw = problem.idle_mw + held_servers * problem.mw_per_server
            problem = replace(problem, servers=table.members[self._index].servers, idle_mw=idle_mw)
        self._room = Room.of(problem)
        admitted = [agreement.opening_split[self._index][front_end] for front_end in self._reaching]
        form = ElevenBlocks if blocks == "eleven" else WholeSite
        self._blocks = form(problem, table.mw_per_server, admitted, agreement.opening_prices[self._index])

    def answer(self) -> Offer:
        agreement = self._agreement
        routed = agreement.routed[self._index]
        primal_mw, dual_price = self._blocks.step([routed[index] for index in self._reaching], agreement.routed_rho)
        asks = [0.0] * len(routed)
        for index, ask in zip(self._reaching, self._blocks.asks(agreement.rho), strict=True):
            asks[index] = ask
        return Offer(tuple(asks), primal_mw, dual_price, *self._room)
