import os
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import missing

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """Other people's data: price traces, market downloads and register captures."""
    path = Path(os.environ.get("EMSD_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not path.is_dir():
        missing(f"no test data at {path}: set EMSD_TEST_DATA")
    return path


class FakeClock:
    """Time that moves only when a test moves it."""

    def __init__(self):
        self.now_s = 1_700_000_000.0 // 86400 * 86400
        self.monotonic_s = 1000.0

    def now(self):
        return self.now_s

    def monotonic(self):
        return self.monotonic_s

    def advance(self, seconds):
        self.now_s += seconds
        self.monotonic_s += seconds

    def wait(self, event: threading.Event, seconds):
        self.advance(seconds)
        return event.is_set()


@pytest.fixture
def clock():
    return FakeClock()
