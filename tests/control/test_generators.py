"""The generator's sequence, and what keeps it from running."""

from dataclasses import replace
from itertools import groupby, pairwise

import pytest
from pydantic import TypeAdapter

from controller.control.state import DurableState
from drivers.devices import EngineState, Release, Run
from tests.control.rig import START_S, Rig, plan, site


def phases(rig, cycles, name="gen"):
    seen = rig.run(cycles, lambda rig: str(rig.record(name).phase))
    return [(phase, len(list(run))) for phase, run in groupby(seen)]


def loaded(equipment=None, **options):
    rig = Rig(equipment, **options)
    rig.plan = plan(generator=2)
    rig.run(12)
    assert rig.record().phase == "loaded"
    return rig


def test_a_whole_run():
    rig = Rig(start_delay_s=3)
    rig.plan = plan(generator=2)
    assert phases(rig, 8) == [("starting", 3), ("warming", 5)]
    assert rig.run(5, lambda rig: rig.decision.commands["gen"].load_w) == [5e5, 1e6, 1.5e6, 2e6, 2e6]
    rig.plan = plan()
    assert phases(rig, 10) == [("loaded", 10)]
    assert rig.power_mw("gen") == 1  # its minimum load, for the rest of its minimum run
    assert phases(rig, 18) == [("loaded", 10), ("unloading", 2), ("cooling", 5), ("idle", 1)]
    assert rig.decision.commands["gen"] == Release()
    rig.plan = plan(generator=2)
    assert phases(rig, 21) == [("idle", 20), ("starting", 1)]


def test_warm_up_counts_from_the_report_even_if_that_is_late():
    rig = Rig()
    rig.plan = plan(generator=2)
    rig.falsified["gen"] = {"engine": EngineState.STOPPED}
    assert phases(rig, 8) == [("starting", 8)]
    rig.falsified.clear()
    assert rig.run(6, lambda rig: rig.power_mw("gen")) == [0, 0, 0, 0, 0, 0.5]


def test_it_is_warm_but_unloaded_when_its_slot_begins():
    rig = Rig(start_delay_s=3)
    rig.next_plan = plan(generator=2, start_s=START_S + 30)
    assert phases(rig, 31) == [("idle", 13), ("starting", 3), ("warming", 14), ("loaded", 1)]


def test_it_stays_loaded_across_a_short_gap_between_plans():
    rig = loaded()
    rig.run(30)
    rig.plan, rig.next_plan = plan(), plan(generator=2, start_s=rig.now_s + 10)
    assert phases(rig, 20) == [("loaded", 20)]


@pytest.mark.parametrize("cure", ["lock-out", "run by hand"])
def test_failed_starts_are_capped_until_an_operator_has_been(cure):
    rig = Rig()
    machine = rig.plant.generators["gen"]
    rig.plan, machine.fails_to_start = plan(generator=2), True
    rig.run(150)
    assert (machine.starts, rig.alarms, rig.resources().generator) == (3, {("generator_start_failed", "gen")}, None)
    rig.restart()
    rig.run(50)
    assert machine.starts == 3
    machine.fails_to_start = False
    if cure == "lock-out":
        rig.locked_out = {"gen"}
    else:
        rig.plant.command("gen", Run(0))
    rig.cycle()
    rig.locked_out = set()
    rig.run(40)
    assert (rig.power_mw("gen"), rig.alarms) == (2, set())


def test_an_engine_that_keeps_stalling_is_given_up_too():
    rig = Rig()
    rig.plan = plan(generator=2)
    machine = rig.plant.generators["gen"]
    for _ in range(200):
        machine.faulted = rig.power_mw("gen") > 1
        rig.cycle()
    assert (machine.starts, rig.record().failed_starts) == (3, 3)


def test_running_for_price_is_opt_in():
    rig = Rig(site(generator={"run_for_price": False}))
    rig.plan = plan(generator=2)
    assert phases(rig, 20) == [("idle", 20)]
    assert not rig.resources().generator.run_for_price


def test_it_starts_for_the_import_limit_while_the_battery_bridges_the_gap():
    rig = Rig(site(generator={"run_for_price": False}), load=5.8, state_of_charge=0.11, start_delay_s=5)
    assert max(rig.run(200, lambda rig: rig.grid_mw)) == pytest.approx(5)
    assert (rig.power_mw("gen"), rig.plant.generators["gen"].starts) == (1, 1)


def test_the_fuel_floor_stops_it_even_within_its_minimum_run():
    rig = loaded()
    rig.plant.generators["gen"].fuel_level = 0.5
    assert phases(rig, 60) == [("unloading", 4), ("cooling", 5), ("idle", 51)]
    assert (rig.alarms, rig.resources().generator) == ({("generator_fuel_low", "gen")}, None)


def test_the_hour_cap_holds_through_restarts_and_ends_with_the_year():
    rig = Rig(site(generator={"yearly_run_cap": "1 h"}), cycle_s=10)
    rig.plan = plan(generator=2, seconds=1e9)
    for _ in range(10):
        rig.run(50)
        rig.restart()
    assert rig.plant.generators["gen"].run_time_s == pytest.approx(3600, abs=30)
    assert rig.alarms == {("generator_hours_spent", "gen")}
    rig.clock_offset_s += 366 * 86400
    rig.run(5)
    assert rig.power_mw("gen") == 2
    rig.clock_offset_s -= 366 * 86400  # it was only a wrong clock
    rig.run(5)
    assert (rig.power_mw("gen"), rig.alarms) == (0, {("generator_hours_spent", "gen")})


@pytest.mark.parametrize("step_s", [-7200, 0, 7200])
def test_a_clock_step_changes_no_timer(step_s):
    rig = loaded()
    rig.plan = plan(start_s=START_S - 10_000)
    rig.clock_offset_s += step_s
    assert phases(rig, 26) == [("loaded", 19), ("unloading", 2), ("cooling", 5)]
    rig.run(3)
    assert sum(rig.record().run_s_by_year.values()) == pytest.approx(rig.plant.generators["gen"].run_time_s, abs=2)


def test_a_clock_that_went_back_while_the_daemon_was_down_costs_one_rest_at_most():
    rig = loaded()
    rig.plan = plan()
    rig.run(30)
    rig.restart()
    rig.clock_offset_s -= 1e6
    rig.plan = plan(generator=2, start_s=rig.now_s)
    assert phases(rig, 21) == [("idle", 20), ("starting", 1)]


def test_its_timers_survive_a_restart_and_are_seldom_written():
    rig = loaded()
    adapter = TypeAdapter(DurableState)
    assert adapter.validate_json(adapter.dump_json(rig.state.durable)) == rig.state.durable
    rig.restart()
    rig.plan = plan()
    assert phases(rig, 20) == [("loaded", 19), ("unloading", 1)]
    rig.plan = plan(generator=2)
    assert sum(before != after for before, after in pairwise(rig.run(600, lambda rig: rig.state.durable))) == 10


def test_being_released_after_a_crash_is_no_failed_start():
    rig = loaded()
    rig.plant.command("gen", Release())
    rig.plant.advance(10)
    rig.restart()
    rig.cycle()
    assert (rig.record().phase, rig.record().failed_starts) == ("starting", 0)


def test_it_is_not_stopped_while_the_grid_is_unknown():
    rig = loaded()
    rig.silent = {"breaker", "main"}
    rig.run(6)
    rig.plan = None
    assert phases(rig, 60) == [("loaded", 60)]
    rig.silent.clear()
    assert phases(rig, 15)[-1][0] == "idle"


def test_one_with_no_load_setpoint_is_only_started_and_stopped():
    rig = Rig(fixed_output={"gen"}, load=4.5, cool_down_s=5)
    rig.plan = plan(generator=4)
    assert set(rig.run(40, lambda rig: rig.decision.commands["gen"])) == {Run(None)}
    assert (rig.power_mw("gen"), rig.resources().generator.min_load_mw, rig.alarms) == (4, 4, set())
    rig.plan = plan()
    assert rig.cycle().commands["gen"] == Release()


def test_one_with_no_load_setpoint_does_not_run_past_the_export_limit():
    rig = Rig(site(battery=[]), fixed_output={"gen"}, load=2.0)
    rig.plan = plan(generator=4)
    assert phases(rig, 5) == [("idle", 5)]
    rig.plant.load_mw = 3.5
    rig.run(20)
    rig.plant.load_mw = 2.0
    assert phases(rig, 60)[-1][0] == "idle"
    assert (rig.grid_mw, rig.plant.generators["gen"].starts) == (2, 1)


@pytest.mark.parametrize(("wish", "dear", "cheap"), [(2, 0, 2), (5, 2.5, 2.5)])
def test_as_few_run_as_will_do_and_the_cheap_one_first(wish, dear, cheap):
    rig = Rig(site(generator=[{"name": "dear"}, {"name": "cheap", "fuel_price": 100}]), load=6.0)
    rig.plan = plan(generator=wish)
    rig.run(30)
    assert (rig.power_mw("dear"), rig.power_mw("cheap")) == pytest.approx((dear, cheap))


def test_the_planner_hears_of_its_minimum_run_and_its_rest():
    rig = loaded()
    assert (rig.resources().generator.must_run, rig.resources(ahead_s=30).generator.must_run) == (True, False)
    assert (rig.resources().generator_mw, rig.resources().generator.ramp_mw_per_hour) == (2, 1800)
    rig.plan = plan()
    rig.run(30)
    assert (rig.resources().generator, rig.resources(ahead_s=20).generator.max_mw) == (None, 4)


def test_it_is_not_started_while_curtailed_sun_can_do_the_job():
    rig = Rig(site(battery=[]), sun=3.0)
    rig.plan = plan(curtail_to=0.0)
    rig.run(10)
    rig.plant.load_mw = 6.0
    rig.run(10)
    assert (rig.grid_mw, rig.plant.generators["gen"].starts) == (5, 0)


def test_cool_down_counts_from_when_the_load_is_really_gone():
    rig = loaded()
    rig.run(30)
    rig.plan, rig.plant.generators["gen"].deaf = plan(), True
    assert phases(rig, 20) == [("unloading", 20)]
    rig.plant.generators["gen"].deaf = False
    assert phases(rig, 10) == [("unloading", 4), ("cooling", 5), ("idle", 1)]


def test_one_that_ignores_its_load_setpoint_is_stopped_and_planned_around():
    rig = loaded(site(generator={"follow_timeout": "5 s"}))
    rig.plan, rig.plant.generators["gen"].deaf = plan(generator=4), True
    rig.run(30)
    assert rig.resources().generator.max_mw == 2
    rig.plan = plan()
    rig.run(30)
    assert (rig.decision.commands["gen"], rig.resources().generator) == (Release(), None)
    assert rig.alarms == {("device_not_following", "gen")}


def test_a_request_that_lapsed_while_the_daemon_was_frozen_is_no_failed_start():
    rig = loaded()
    rig.plant.command("gen", Release())
    rig.plant.advance(120)
    rig.cycle()
    assert (rig.record().failed_starts, rig.alarms) == (0, set())


def test_a_plan_left_from_an_island_starts_no_generator_on_the_grid():
    rig = Rig()
    rig.plan = replace(plan(generator=3), islanded=True)
    rig.run(20)
    assert rig.plant.generators["gen"].starts == 0
