import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from controller.settings import StateSettings
from controller.state import memos
from controller.state.database import FILE_NAME
from controller.state.history import setpoint_rows, slot_rows
from controller.state.lock import AlreadyRunningError, exclusive, is_held
from controller.state.memos import TOTALS, Totals
from controller.state.records import SetpointChange, SlotOutcome
from controller.state.store import Store
from tests.state.samples import slot_log
from tests.support import wait_for


@pytest.fixture
def open_store(tmp_path):
    def opened(**settings):
        return closing(Store(StateSettings(folder=tmp_path, **settings), 3600, memos.ALL))

    return opened


def test_what_was_stored_is_there_after_a_restart(open_store):
    ended = replace(slot_log(0), outcome=SlotOutcome(watched_s=3600, cost=12.5))
    with open_store() as store:
        store.remember(TOTALS, Totals(5, 1))
        for slot in (slot_log(0), ended, slot_log(3600)):
            store.log_slot(slot)
        assert store.store_arrival("short", "job'1", TOTALS, Totals(6, 1))
    with open_store() as store:
        assert store.recall(TOTALS) == Totals(6, 1)
        assert list(store.slots(10)) == [ended, slot_log(3600)]
        assert store.has_arrival("short", "job'1")
        assert not store.has_arrival("long", "job'1")


def test_rows_reach_the_disk_without_a_flush(open_store, tmp_path):
    with open_store() as store:
        store.log_setpoint(SetpointChange(60, "battery", "power", -5000))
        rows = wait_for(lambda: list(setpoint_rows(tmp_path, 0, None)))
    assert rows == [{"time": "1970-01-01T00:01:00Z", "device": "battery", "command": "power", "power_w": -5000}]


def test_retention_counts_rows_so_that_a_wrong_clock_erases_nothing(open_store, tmp_path):
    with open_store(retention="1 d", max_setpoints=5) as store:
        for hour in (*range(30), 10**6):
            store.log_slot(slot_log(hour * 3600))
            store.log_setpoint(SetpointChange(hour, "battery", "power", hour))
        store.flush()
        assert [slot.start_s / 3600 for slot in store.slots(100)] == [*range(7, 30), 10**6]
    assert [row["power_w"] for row in setpoint_rows(tmp_path, 0, None)] == [26, 27, 28, 29, 10**6]


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "is corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 20480), "is corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "is corrupt"),
        (lambda path: run_sql(path, "UPDATE memory SET value = '{'"), "is corrupt"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer emsd (schema 99"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "another program's"),
    ],
)
def test_an_unusable_file_is_kept_as_it_is_and_its_cause_named(open_store, tmp_path, damage, cause):
    path = tmp_path / FILE_NAME
    with open_store() as store:
        store.remember(TOTALS, Totals(5, 1))
    damage(path)
    before = path.read_bytes()
    with open_store() as store:
        store.remember(TOTALS, Totals(7, 2))
        assert store.recall(TOTALS) == Totals(7, 2)
        assert not store.store_arrival("short", "1", TOTALS, Totals())
        (alarm,) = store.alarms()
    assert cause in alarm.message
    assert str(path) in alarm.message
    assert path.read_bytes() == before


def test_a_full_disk_loses_nothing_once_there_is_room_again(open_store, tmp_path):
    with open_store() as store:
        with store._disk:
            store._connection.execute("PRAGMA max_page_count = 1")  # as many as it has now
        for hour in range(50):
            store.log_slot(slot_log(hour * 3600))
        assert not store.store_arrival("short", "1", TOTALS, Totals(1, 1))
        assert (store.recall(TOTALS), store.has_arrival("short", "1")) == (Totals(), False)
        assert "disk is full" in store.alarms()[0].message
        with store._disk:
            store._connection.execute("PRAGMA max_page_count = 100000")
        wait_for(lambda: not store.alarms())
    assert len(list(slot_rows(tmp_path, 0, None))) == 50


def test_a_folder_has_one_holder(tmp_path):
    with exclusive(tmp_path):
        assert is_held(tmp_path)
        with pytest.raises(AlreadyRunningError, match=str(tmp_path)), exclusive(tmp_path):
            pass
    assert not is_held(tmp_path)
