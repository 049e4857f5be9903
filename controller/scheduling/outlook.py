"""What a site tells its peers about the hours ahead. It travels in the slot's announcement."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """The series start with the slot itself, and go on in the steps of a plan. Only `lookahead` fills them.

    A reader ignores series that are not as long as its own.
    """

    site: str
    servers: float
    batch_servers: float = 0.0  # those that batch work is expected to take, on average
    server_price: tuple[float, ...] = ()  # expected power cost of one more server-hour
    server_price_spread: tuple[float, ...] = ()  # how far off that typically is
    demand_servers: tuple[float, ...] = ()  # expected at the front ends that the site hosts, together
    front_ends: tuple[str, ...] = ()  # those it hosts
