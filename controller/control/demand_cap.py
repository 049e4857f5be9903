"""How the battery follows a plan while a demand charge is at stake. The cycle and the backtest share it."""

from collections.abc import Mapping

NEARLY = 0.995


def battery_under_cap_mw(
    net_load_mw: float, cap_mw: float, planned_battery_mw: float, planned_grid_mw: float, levels_mw: Mapping[str, float]
) -> float:
    """The power to ask of the battery, before its own limits. `net_load_mw` is the load less sun and generators.

    Whatever the plan says, the battery charges no higher than the cap and discharges to hold it. A plan below its
    levels follows the price, and keeps its power steady. A plan at a level discharges only as far as the real load
    needs. At the cap it would charge more if it could, so the battery also takes the room that a lower load leaves.
    """
    if planned_grid_mw >= NEARLY * cap_mw:
        return net_load_mw - cap_mw
    wish_mw = planned_battery_mw
    if planned_grid_mw >= NEARLY * min(levels_mw.values(), default=cap_mw):
        wish_mw = min(wish_mw, max(net_load_mw - planned_grid_mw, 0.0))
    return max(wish_mw, net_load_mw - cap_mw)
