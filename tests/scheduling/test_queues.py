from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.scheduling.queues import BatchQueue, Cohort, advance
from tests.scheduling.site_samples import HOUR, JOBS, NOW, waiting


def close(queue, *, start_s=NOW, slot_s=HOUR, taken=0.0, arrived=0.0, epsilon=0.0, batch=JOBS):
    amounts = {"taken_server_hours": taken, "arrived_server_hours": arrived, "virtual_servers": epsilon}
    return advance(queue, batch, start_s=start_s, slot_s=slot_s, **amounts)


def test_the_oldest_work_goes_first_and_arrivals_wait_for_the_next_slot():
    closed = close(waiting((3, 100), (1, 100))["jobs"], taken=150, arrived=40)
    assert closed.taken == (Cohort(NOW - 3 * HOUR, 100), Cohort(NOW - HOUR, 50))
    assert closed.queue.cohorts == (Cohort(NOW - HOUR, 50), Cohort(NOW, 40))
    assert (closed.queue.backlog_server_hours, closed.queue.age_s(NOW + HOUR)) == (90, 2 * HOUR)
    assert close(BatchQueue(), taken=40, arrived=40).taken == ()


def test_work_that_its_last_slot_leaves_behind_is_counted():
    closed = close(waiting((6, 1500), (5, 10))["jobs"], taken=1000)
    assert (closed.expired_server_hours, closed.queue.backlog_server_hours) == (500, 10)


def test_work_that_fell_due_while_the_node_was_down_expires_and_is_not_run_late():
    closed = close(waiting((30, 700), (2, 100))["jobs"], taken=100)
    assert (closed.expired_server_hours, closed.taken) == (700, (Cohort(NOW - 2 * HOUR, 100),))


def test_work_is_due_early_when_the_rate_cap_could_not_clear_it_later():
    assert waiting((4, 2600))["jobs"].due_server_hours(JOBS, NOW, HOUR) == 600
    assert waiting((4, 2000))["jobs"].due_server_hours(JOBS, NOW, HOUR) == 0


def test_a_deadline_shorter_than_a_slot_still_gets_the_next_slot():
    hurried = replace(JOBS, deadline_hours=0.1)
    queue = close(BatchQueue(), arrived=50, batch=hurried).queue
    assert queue.due_server_hours(hurried, NOW + HOUR, HOUR) == 50


@pytest.mark.parametrize(("taken", "virtual"), [(0, 530), (80, 450), (99.9, 0), (100, 0)])
def test_the_virtual_queue_grows_while_work_waits_and_clears_with_it(taken, virtual):
    queue = replace(waiting((1, 100))["jobs"], virtual_server_hours=500)
    assert close(queue, taken=taken, arrived=5, epsilon=30).queue.virtual_server_hours == virtual


@given(
    st.sampled_from([0.7, 300.0, 3600.0]),
    st.lists(st.tuples(st.integers(1, 9), st.floats(0, 900), st.floats(0, 900)), max_size=30),
)
def test_all_work_is_taken_in_time_or_expired_or_still_waiting(slot_s, slots):
    batch = replace(JOBS, deadline_hours=6 * slot_s / HOUR)
    queue, start_s, gone = BatchQueue(), NOW, 0.0
    for gap, taken, arrived in slots:
        start_s += gap * slot_s
        closed = close(queue, start_s=start_s, slot_s=slot_s, taken=taken, arrived=arrived, batch=batch)
        assert all(1 <= round((start_s - cohort.arrived_s) / slot_s) <= 6 for cohort in closed.taken)
        assert round(closed.queue.age_s(start_s) / slot_s) < 6
        queue, gone = closed.queue, gone + closed.taken_server_hours + closed.expired_server_hours
    assert gone + queue.backlog_server_hours == pytest.approx(sum(slot[2] for slot in slots), abs=1e-4)
