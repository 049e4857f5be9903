"""Seeded random slots, for benchmarks and tests of the solvers."""

from dataclasses import replace
from math import inf
from random import Random
from typing import NamedTuple

from controller.scheduling.local import objective, solve_site
from controller.scheduling.problem import (
    BatchTerms,
    BatteryTerms,
    FrontEnd,
    GeneratorTerms,
    GridTerms,
    SiteProblem,
    Terms,
    unserved_demand_price,
)
from controller.scheduling.routing import Routing

MW_PER_SERVER = 7e-5


class Slot(NamedTuple):
    problems: list[SiteProblem]
    front_ends: list[FrontEnd]

    def objective(self, routing: Routing) -> float:
        """The fleet's objective per hour, when every site does its best for this routing."""
        sites = sum(objective(site, solve_site(site, routing.load(site.name))) for site in self.problems)
        latency = sum(
            front_end.latency_cost[site] * servers
            for front_end in self.front_ends
            for site, servers in routing.servers[front_end.name].items()
        )
        return sites + latency + sum(routing.unserved.values()) * unserved_demand_price(map(Terms.of, self.problems))


def ordinary_slot(seed: int, sites: int, front_ends: int, site_mw: float = 8.0) -> Slot:
    """Sites like the paper's on a working grid, with room for all demand."""
    random = Random(seed)
    problems = [_site(random, f"site{index}", site_mw) for index in range(sites)]
    return Slot(problems, _front_ends(random, problems, front_ends, random.uniform(0.3, 0.85), barred=0.0))


def harsh_slot(seed: int) -> Slot:
    """Fleets of any size with price spikes, islands, tight limits, barred sites and too much demand."""
    random = Random(seed)
    site_mw = random.choice([0.05, 8.0, 500.0])
    problems = [_harsh_site(random, f"site{index}", site_mw) for index in range(random.randint(1, 5))]
    fullness = random.choice([random.uniform(0.05, 0.9), random.uniform(0.5, 0.9), random.uniform(0.9, 1.1)])
    return Slot(problems, _front_ends(random, problems, random.randint(1, 4), fullness, barred=0.15))


def _site(random: Random, name: str, site_mw: float) -> SiteProblem:
    mw = site_mw * random.uniform(0.6, 1.4)
    servers = 0.3 * mw / MW_PER_SERVER
    price = random.uniform(15, 150)
    batch = []
    for _ in range(2):
        most = servers * random.uniform(0, 0.1)
        least = most * random.choice([0, random.random()])
        bid = random.uniform(0, 150) * MW_PER_SERVER
        batch.append(BatchTerms(min_servers=least, max_servers=most, bid=bid, drop_penalty=0.1))
    return SiteProblem(
        name=name,
        servers=servers,
        idle_mw=0.7 * mw,
        mw_per_server=MW_PER_SERVER * random.uniform(0.85, 1.15),
        renewable_mw=mw * random.uniform(0, 1.2),
        grid=GridTerms(buy_price=price, sell_price=0.9 * price, import_limit_mw=2.5 * mw, export_limit_mw=2.5 * mw),
        generator=GeneratorTerms(max_mw=mw, fuel_price=273),
        battery=BatteryTerms(
            max_charge_mw=mw / 16, max_discharge_mw=mw / 16, wear_cost=800 / mw, stored_price=random.uniform(0, 150)
        ),
        batch=tuple(batch),
    )


def _harsh_site(random: Random, name: str, site_mw: float) -> SiteProblem:
    site = _site(random, name, site_mw)
    mw = site.idle_mw / 0.7
    price = random.choice([site.grid.buy_price] * 4 + [random.uniform(-150, 0), random.uniform(300, 6000)])
    import_mw, export_mw = random.choice([(2.5, 2.5)] * 4 + [(2.5, 0), (0.8, 0.1), (0, 0)])
    slot_hours = random.choice([1, 1 / 4, 1 / 12])
    output_mw, ramp_mw = mw * random.choice([0, random.random()]), mw * random.uniform(0.1, 1) * slot_hours
    stored_mwh, efficiency = mw * random.choice([0, 1, random.random()]), random.choice([1, 0.95, 0.85])
    power_mw = mw * random.choice([0, 1 / 16, 1 / 2])
    return replace(
        site,
        grid=GridTerms(
            buy_price=price,
            sell_price=min(0.9 * price, price),
            import_limit_mw=import_mw * mw,
            export_limit_mw=export_mw * mw,
        ),
        generator=GeneratorTerms(
            min_mw=max(output_mw - ramp_mw, 0),
            max_mw=min(output_mw + ramp_mw, mw),
            fuel_price=random.uniform(50, 300),
            fuel_curve=random.choice([0, 100 / mw]),
        ),
        battery=BatteryTerms(
            max_charge_mw=min(power_mw, (mw - stored_mwh) / efficiency / slot_hours),
            max_discharge_mw=min(power_mw, stored_mwh * efficiency / slot_hours),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            wear_cost=random.choice([0, 50, 800]) / mw,
            stored_price=random.uniform(-60, 200),
        ),
        batch=tuple(
            replace(work, drop_penalty=random.choice([0.1, 0.005, inf])) for work in site.batch[: random.randint(0, 2)]
        ),
    )


def _front_ends(
    random: Random, problems: list[SiteProblem], count: int, fullness: float, barred: float
) -> list[FrontEnd]:
    shares = [random.uniform(0.2, 1) for _ in range(count)]
    servers = fullness * sum(site.servers for site in problems)
    return [
        FrontEnd(
            name=f"front{index}",
            demand_servers=servers * share / sum(shares),
            latency_cost={site.name: 1e-4 * random.uniform(5, 60) for site in problems if random.random() >= barred},
        )
        for index, share in enumerate(shares)
    ]
