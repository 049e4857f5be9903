"""Small hand-made slot problems, and the rules that every dispatch and routing must keep."""

import pytest

from controller.scheduling.problem import FrontEnd, GridTerms, SiteProblem

ISLAND = GridTerms(buy_price=50, sell_price=45, import_limit_mw=0, export_limit_mw=0)


def grid(price, import_limit_mw=20.0, export_limit_mw=20.0):
    return GridTerms(
        buy_price=price,
        sell_price=min(price, 0.9 * price),
        import_limit_mw=import_limit_mw,
        export_limit_mw=export_limit_mw,
    )


def site(name="a", **changes):
    """It draws 1 MW idle and 2 MW with all its 10,000 servers busy."""
    usual = {"servers": 10_000, "idle_mw": 1.0, "mw_per_server": 1e-4, "renewable_mw": 0.0, "grid": grid(50)}
    return SiteProblem(name=name, **usual | changes)


def front_end(demand_servers, name="web", **latency_cost):
    return FrontEnd(name=name, demand_servers=demand_servers, latency_cost=latency_cost)


def assert_dispatch_is_safe(problem, dispatch):
    slack_mw, slack_servers = 1e-9 * dispatch.load_mw, 1e-9 * problem.servers
    running = sum(dispatch.batch_taken) - sum(dispatch.batch_dropped)
    busy = dispatch.interactive_servers + running
    assert busy <= problem.servers + slack_servers
    assert dispatch.load_mw == pytest.approx(problem.idle_mw + problem.mw_per_server * busy)
    devices_mw = dispatch.renewable_mw + dispatch.generator_mw + dispatch.discharge_mw - dispatch.charge_mw
    assert devices_mw + dispatch.grid_mw + dispatch.unserved_mw == pytest.approx(dispatch.load_mw, abs=slack_mw)
    assert dispatch.charge_mw == 0 or dispatch.discharge_mw == 0
    for low, mw, high in (
        (0, dispatch.charge_mw, problem.battery.max_charge_mw),
        (0, dispatch.discharge_mw, problem.battery.max_discharge_mw),
        (0, dispatch.renewable_mw, problem.renewable_mw),
        (problem.generator.min_mw, dispatch.generator_mw, problem.generator.max_mw),
        (-problem.grid.export_limit_mw, dispatch.grid_mw, problem.grid.import_limit_mw),
    ):
        assert low - slack_mw <= mw <= high + slack_mw
    for work, taken, dropped in zip(problem.batch, dispatch.batch_taken, dispatch.batch_dropped, strict=True):
        assert work.min_servers <= taken <= work.max_servers
        assert 0 <= dropped <= taken


def assert_routing_fits(problems, front_ends, routing):
    for each in front_ends:
        row = routing.servers[each.name]
        assert set(row) <= set(each.latency_cost)
        assert all(servers >= 0 for servers in row.values())
        assert sum(row.values()) + routing.unserved[each.name] == pytest.approx(each.demand_servers, rel=1e-9)
    for problem in problems:
        assert routing.load(problem.name) <= problem.servers * (1 + 1e-9)
