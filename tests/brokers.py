"""Broker fixtures. A folder's conftest.py imports those it needs."""

import pytest

from simulators.brokers import embedded_broker, mosquitto_broker
from tests.support import program


@pytest.fixture
def mosquitto():
    program("mosquitto")
    with mosquitto_broker() as running:
        yield running


@pytest.fixture
def embedded():
    with embedded_broker() as running:
        yield running


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    """Each of the two brokers in turn."""
    return request.getfixturevalue(request.param)
