import pytest

from controller.signals import messages
from drivers.inputs.errors import InputError


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"12,5", "expected JSON"),
        (b"[" * 100_000, "expected JSON"),
        (b"true", "expected a number"),
        (b"1e999", "finite"),
        (b"-1", "greater than or equal to 0"),
        (b"{}", "expected one of 'servers' and 'requests'"),
        (b'{"strat": 5, "servers": 1}', "did you mean 'start'"),
        (b'{"start": "2026-03-02T12:00", "servers": 1}', "start: has no time zone"),
        (b'{"start": 1772452800000, "servers": 1}', "Unix seconds"),
        (b'{"start": 9, "end": 5, "servers": 1}', "'end' needs a 'start' before it"),
        (b"[1, 2]", "needs a 'start'"),
        (b'[{"start": 9, "servers": 1}, {"start": 9, "servers": 2}]', "the same 'start'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_message_names_its_fault(payload, message):
    with pytest.raises(InputError, match=message):
        messages.demand_series(payload, False, 0, 3600, 1)
