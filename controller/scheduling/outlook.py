"""What a site tells its peers about the hours ahead. It travels in the slot's announcement."""

from dataclasses import dataclass

MAX_OUTLOOK_STEPS = 64


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """The series start with the slot itself, and go on by clock hours. Only `lookahead` fills them.

    A reader ignores series that are not as long as its own.
    """

    site: str
    servers: float
    server_price: tuple[float, ...] = ()  # expected power cost of one more server-hour
    server_price_spread: tuple[float, ...] = ()  # how far off that typically is
    batch_servers: tuple[float, ...] = ()  # expected batch work
    demand_servers: tuple[float, ...] = ()  # expected at the front ends that the site hosts, together
    front_ends: tuple[str, ...] = ()  # those it hosts
