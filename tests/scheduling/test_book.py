import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.scheduling.book import OPEN_SLOTS, Account
from controller.scheduling.queues import advance
from controller.scheduling.site import BatchClass

HOUR = 3600.0
BATCH = BatchClass(name="short", deadline_hours=4, max_servers=100, drop_penalty=0.1)


def close(queue, slot):
    return advance(
        queue,
        BATCH,
        start_s=slot.start_s,
        slot_s=slot.slot_s,
        taken_server_hours=slot.taken_server_hours,
        arrived_server_hours=slot.arrived_server_hours,
        virtual_servers=0,
    )


def change(account, hour, how):
    account = account.opened(hour * HOUR, HOUR, close)
    return account.updated(how(account.slot(hour * HOUR)))


def arrive(account, hour, amount):
    return change(account, hour, lambda slot: slot.arriving(amount))


def allow(account, hour, run, drop=0.0):
    return change(account, int(hour), lambda slot: slot.allowing(run, drop, hour * HOUR))


def backlog(account, hour):
    return account.until(hour * HOUR, close).queue.backlog_server_hours


def test_the_next_slot_is_planned_as_if_this_one_goes_as_allowed():
    account = allow(arrive(Account(), 0, 100), 1, 30, 10)
    assert (backlog(account, 1), backlog(account, 2)) == (100, 60)


def test_work_that_is_held_in_mid_slot_stays_queued():
    account = allow(allow(arrive(Account(), 0, 100), 1, 40), 1.25, 0)
    assert backlog(account, 2) == 90


def test_a_report_puts_back_what_did_not_run_with_its_old_age():
    account = allow(allow(arrive(Account(), 0, 100), 1, 100), 2, 0)
    account = change(account, 1, lambda slot: slot.reported(25, 0))
    queue = account.until(3 * HOUR, close).queue
    assert (queue.backlog_server_hours, queue.age_s(3 * HOUR)) == (75, 3 * HOUR)


def test_work_keeps_its_age_when_the_clock_steps_back():
    account = allow(arrive(Account(), 100, 50), 102, 0)
    queue = allow(account, 10, 0).until(10 * HOUR, close).queue
    assert (queue.backlog_server_hours, queue.age_s(10 * HOUR)) == (50, 3 * HOUR)


@given(st.lists(st.tuples(st.integers(1, 6), st.floats(0, 200), st.floats(0, 1)), max_size=30))
def test_all_work_is_run_dropped_or_waiting_however_many_slots_are_skipped(slots):
    account, hour, arrived, ran = Account(), 0, 0.0, 0.0
    for gap, amount, share in slots:
        hour += gap
        queue, _ = account.until(hour * HOUR, close).queue.expire(BATCH, hour * HOUR, HOUR)
        run = share * queue.backlog_server_hours
        account = arrive(allow(account, hour, run), hour, amount)
        arrived, ran = arrived + amount, ran + run
        assert len(account.open_slots) <= OPEN_SLOTS
    end = account.until((hour + 1) * HOUR, close)
    assert ran + end.dropped_server_hours + end.queue.backlog_server_hours == pytest.approx(arrived, abs=1e-5)
