"""The command itself, on real daemons in real time."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support import alive, wait_for

FAULTS = (sys.executable, "-m", "simulators", "faults")
UNGUARDED = (sys.executable, str(Path(__file__).with_name("unguarded.py")))

pytestmark = pytest.mark.timeout(900)  # the campaign waits for a busy machine


def run(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    return done.returncode, done.stdout


def test_a_seeded_subset_breaks_no_rule():
    code, output = run(*FAULTS, "outage-by-switch", "step-ahead")
    assert code == 0, output


def test_seeded_overlapping_faults_break_no_rule():
    code, output = run(*FAULTS, "--random-only", "--seed", "1", "--count", "15")
    assert code == 0, output
    assert "15 at random (seed 1): no violation" in output


def test_the_campaign_fails_once_a_guard_is_disabled():
    code, output = run(*UNGUARDED, "reserve", "battery-exhausted")
    assert code == 1, output
    assert "west broke 'the state of charge stays in range'" in output
    assert "BROKEN" in output


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_no_process_is_left_behind_even_a_frozen_one(ending, tmp_path):
    with psutil.Popen([*FAULTS, "skew", "--out", str(tmp_path)], stdout=subprocess.DEVNULL) as campaign:
        try:
            wait_for(lambda: len([log for log in tmp_path.rglob("*.log") if log.stat().st_size]) == 3, 120)
            children = campaign.children(recursive=True)
            daemons = [child for child in children if "simulators.faults.launcher" in child.cmdline()]
            daemons[0].suspend()
            wait_for(lambda: daemons[0].status() == psutil.STATUS_STOPPED)
        finally:
            campaign.send_signal(ending)
    try:
        wait_for(lambda: not any(map(alive, children)))
    finally:
        for child in filter(alive, children):
            child.kill()
