"""The campaign in simulated time: a seeded few, and controllers that are harmful on purpose."""

import subprocess
import sys
from dataclasses import replace

import pytest

from controller.control.cycle import step
from controller.daemon import cycle
from drivers.devices import Run, SetPower
from simulators.plant.twin import TWIN_RULE
from simulators.sequences.campaign import Coverage, judge
from simulators.sequences.play import play


def test_a_seeded_few_break_no_rule_and_reach_what_matters():
    coverage, verdicts = Coverage(), [judge(seed) for seed in range(50)]
    for verdict in verdicts:
        coverage.add(verdict)
    assert {verdict.seed: verdict.breaches for verdict in verdicts if verdict.breaches} == {}
    assert min(coverage.reached[what] for what in ("plant: left the utility", "plant: retransfer")) >= 20
    assert min(coverage.reached[what] for what in ("plant: left it while charging", "site: standby")) >= 3


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(52, id="a set that reads backwards keeps its load in an island"),
        pytest.param(3271, id="a spare starts before a derated former overloads the other"),
        pytest.param(4789, id="charging ends when a parallel set starts unasked, though the grid meter is stuck"),
        pytest.param(4839, id="a former that reads ten times too high is not back-fed"),
        pytest.param(4879, id="a standby set that reads backwards is given no more load"),
        pytest.param(7088, id="charging ends when the only sensor of the grid is overdue"),
        pytest.param(2843, id="a former that has just fallen silent is not back-fed"),
        pytest.param(6518, id="a restart beside a former that misreads takes no supply away"),
        pytest.param(8216, id="loads from a meter that is found wrong are forgotten"),
        pytest.param(65, id="the sun is let in quickly to relieve a derated former"),
        pytest.param(3374, id="batteries relieve a full former before the island is given up"),
        pytest.param(9570, id="a former that gives little does not come and go"),
        pytest.param(6295, id="a trial import by curtailment lasts until it has proved the connection"),
        pytest.param(6303, id="a meter that has been off its scale drives nothing once it is back in range"),
        pytest.param(8531, id="batch work yields to a small excess that lasts"),
        pytest.param(8915, id="batch work is held behind a switch that is closed on a dead utility"),
    ],
)
def test_a_rare_sequence_breaks_no_rule(seed):
    assert play(seed).breaches == {}


def always_charge(equipment):
    return {unit.name: SetPower(-unit.max_charge_mw * 1e6) for unit in equipment.battery}


def always_discharge(equipment):
    return {unit.name: SetPower(unit.max_discharge_mw * 1e6) for unit in equipment.battery}


def always_run(equipment):
    return {unit.name: Run(None) for unit in equipment.generator}


@pytest.mark.parametrize(
    ("meddle", "rules"),
    [
        (always_charge, {TWIN_RULE, "limits hold"}),
        (always_discharge, {TWIN_RULE, "a battery keeps to its range"}),
        (always_run, {"a standby set is never commanded", "no site is held off a healthy utility"}),
    ],
)
def test_a_harmful_controller_breaks_the_rules(monkeypatch, meddle, rules):
    def harmful_step(equipment, *others):
        state, decision = step(equipment, *others)
        return state, replace(decision, commands=dict(decision.commands) | meddle(equipment))

    monkeypatch.setattr(cycle, "step", harmful_step)
    unbroken = set(rules)
    for seed in range(60):
        if not (unbroken := unbroken - play(seed).breaches.keys()):
            break
    assert unbroken == set()


def test_a_seed_always_plays_the_same_sequence():
    assert play(3) == play(3) != replace(play(4), seed=3)


def test_a_replay_tells_the_site_its_faults_and_the_twin():
    command = [sys.executable, "-m", "simulators", "sequences", "--replay", "1"]
    told = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(words in told for words in ("wiring ", ">>>>  begins: ", " s  twin  load ", "Seed 1: no violation."))
