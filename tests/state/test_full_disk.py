"""A start on a full disk. The limit on file sizes is set in a child, since it would break pytest's own files."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PRELUDE = """
import os, resource, sys
from pathlib import Path
from controller.settings import StateSettings
from controller.state import memos
from controller.state.history import slot_rows
from controller.state.memos import TOTALS, Totals
from controller.state.store import Store

folder = Path(sys.argv[1])
usual = resource.getrlimit(resource.RLIMIT_FSIZE)
def open_store():
    return Store(StateSettings(folder=folder), 3600, memos.ALL)
"""


def run(folder: Path, script: str) -> None:
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script), str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("ending", ["store.close()", "os._exit(0)"])
def test_the_state_is_read_without_free_space_and_written_once_there_is_some(tmp_path, ending):
    run(tmp_path, f"store = open_store(); assert store.store_arrival('short', '1', TOTALS, Totals(5, 1)); {ending}")
    run(
        tmp_path,
        """
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
        store = open_store()
        assert store.recall(TOTALS) == Totals(5, 1) and store.has_arrival("short", "1")
        assert not store.store_arrival("short", "2", TOTALS, Totals(6, 1))
        assert "disk is full" in store.alarms()[0].message

        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert store.store_arrival("short", "2", TOTALS, Totals(6, 1))
        assert not store.alarms()
        assert list(slot_rows(folder, 0, None)) == []  # readers are let in again
        os._exit(0)
        """,
    )
    run(tmp_path, "assert open_store().recall(TOTALS) == Totals(6, 1)")
