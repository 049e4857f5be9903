from controller.state.records import SlotInputs, SlotLog, SlotPlan


def slot_log(start_s, reason="charging: 21 $/MWh now, stored energy is worth 58"):
    inputs = SlotInputs(
        buy_price=21,
        sell_price=19,
        price_basis="published",
        renewable_mw=1,
        stored_mwh=4,
        demand_servers=100,
        backlog_server_hours=0,
        islanded=False,
    )
    plan = SlotPlan(
        grid_mw=5.5,
        renewable_mw=1,
        battery_mw=-0.5,
        generator_mw=0,
        load_mw=6,
        interactive_servers=100,
        batch_servers=0,
        dropped_servers=0,
        rounds=12,
        members=("ny", "tx"),
        weights={"web": {"ny": 1.0, "tx": 0.0}},
        reason=reason,
    )
    return SlotLog(start_s=start_s, slot_s=3600, mode="control", inputs=inputs, plan=plan)
