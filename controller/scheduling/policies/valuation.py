"""What a policy hands to the planner."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BatchBid:
    """The planner narrows the bounds to what deadlines, the backlog and the rate cap allow."""

    bid: float  # per server-hour
    min_servers: float = 0.0
    max_servers: float = float("inf")


@dataclass(frozen=True)
class Valuation:
    stored_price: float  # per MWh in the battery
    batch: tuple[BatchBid, ...]  # in the order of the site's classes
    least_wear_cost: float = 0.0  # makes the battery's power follow the price gradually
