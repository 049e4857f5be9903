"""A front end as its host knows it, and the weights that follow from servers."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.scheduling.problem import FrontEnd


@dataclass(frozen=True, kw_only=True)
class HostedFrontEnd(FrontEnd):
    """At least one site must be open to it."""

    static_weights: dict[str, float]  # by site, in any scale

    def static_shares(self) -> dict[str, float]:
        """By site, summing to 1. A barred site has 0; if no open site has a weight, they share equally."""
        weights = {site: self.static_weights.get(site, 0.0) for site in self.latency_cost}
        if not any(weights.values()):
            weights = dict.fromkeys(weights, 1.0)
        return dict.fromkeys(self.static_weights, 0.0) | shares(weights)


def shares(amounts: Mapping[str, float]) -> dict[str, float]:
    total = sum(amounts.values())
    return {site: amount / total for site, amount in amounts.items()}


def fleet_name(host: str, front_end: str) -> str:
    """Two sites may give their front ends the same name."""
    return f"{host}/{front_end}"
