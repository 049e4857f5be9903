import pytest

from tests.drivers.rig import Rig


@pytest.fixture
def rig(clock):
    with Rig(clock) as rig:
        yield rig
