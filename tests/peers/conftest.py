from contextlib import ExitStack

import pytest

from tests.brokers import broker, embedded, mosquitto  # noqa: F401


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened
