"""A site's ten blocks as one, solved exactly. Servers are in their MW equivalent and prices are per MWh."""

from collections.abc import Sequence
from itertools import pairwise
from math import dist, inf

from controller.scheduling.problem import SiteProblem
from controller.scheduling.supply import Source, batch_work, least_supply_mw, sources

Corner = tuple[float, float]  # a price, and the interactive load that the site wants at it


class WholeSite:
    def __init__(self, problem: SiteProblem, mw_per_server: float, admitted: Sequence[float], price: float) -> None:
        """Starts from a guess at the load that it admits from each front end, and at that load's price."""
        draw = problem.mw_per_server / mw_per_server
        self._curve = [(corner * draw, load_mw / draw) for corner, load_mw in _supply_curve(problem)]
        self._admitted = list(admitted)  # a
        self._routing_duals = [price] * len(admitted)  # χ

    def asks(self, rho: float) -> list[float]:
        return [admitted - dual / rho for admitted, dual in zip(self._admitted, self._routing_duals, strict=True)]

    def step(self, routed: Sequence[float], rho: float) -> tuple[float, float]:
        """Returns the primal and dual residuals."""
        pulls = [mw + dual / rho for mw, dual in zip(routed, self._routing_duals, strict=True)]
        level = self._level(pulls, rho)
        before, self._admitted = self._admitted, [max(pull - level, 0.0) for pull in pulls]
        self._routing_duals = [rho * min(pull, level) for pull in pulls]
        return dist(routed, self._admitted), rho * dist(before, self._admitted)

    def _level(self, pulls: list[float], rho: float) -> float:
        """The price, over ρ, at which the site wants as much load as the pulls exceed it by."""
        level, total = -inf, 0.0
        for count, pull in enumerate(sorted(pulls, reverse=True), 1):
            if pull <= level:
                break
            total += pull
            level = self._crossing(total, count / rho) / rho
        return level

    def _crossing(self, total: float, slope: float) -> float:
        """The price at which the curve meets the falling line `total − slope × price`."""
        low_price, load = self._curve[0]
        low_excess = load + slope * low_price - total
        if low_excess >= 0:
            return low_price
        for price, load in self._curve:
            if (excess := load + slope * price - total) >= 0:
                return price + (low_price - price) * excess / (excess - low_excess)
            low_price, low_excess = price, excess
        return (total - load) / slope


def _supply_curve(problem: SiteProblem) -> list[Corner]:
    """The interactive load in MW that the site wants as its price rises: straight between corners, flat at the end."""
    capacity_mw = problem.servers * problem.mw_per_server
    devices = [source for source in sources(problem) if source.mw > 0]
    base_mw = least_supply_mw(problem) - problem.idle_mw
    # Below the first corner the site would rather have surplus, and at the last it leaves load unsupplied.
    devices.append(Source(max(capacity_mw - base_mw, 0.0), problem.unserved_load_price, problem.unserved_load_price))
    batch = [Source(work.servers * problem.mw_per_server, work.price, work.price) for work in batch_work(problem)]
    batch_mw = sum(work.mw for work in batch)
    lowest_price = -problem.ceiling_price
    prices = {lowest_price, *(price for source in devices + batch for price in source[1:] if price > lowest_price)}
    points = [
        (
            price,
            base_mw + sum(source.given_mw(price, on_a_tie=tie) for source in devices),
            batch_mw - sum(work.given_mw(price, on_a_tie=tie) for work in batch),
        )
        for price in sorted(prices)
        for tie in (False, True)
    ]
    curve = [(lowest_price, min(points[0][1], capacity_mw) - points[0][2])]
    for (low_price, low_mw, _), (price, powered_mw, running_mw) in pairwise(points):
        if low_price < price and low_mw < capacity_mw < powered_mw:
            full_price = low_price + (price - low_price) * (capacity_mw - low_mw) / (powered_mw - low_mw)
            curve.append((full_price, capacity_mw - running_mw))
        curve.append((price, min(powered_mw, capacity_mw) - running_mw))
    return curve
