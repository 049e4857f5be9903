"""The bench as a pytest fixture. Load it with `pytest_plugins = ["simulators.plant.fixture"]`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest

from simulators.plant.bench import Bench, open_bench


@pytest.fixture
def start_plant() -> Iterator[Callable[..., Bench]]:
    """`start_plant("site.toml")` serves that site's devices until the test ends. It takes `open_bench`'s options."""
    with ExitStack() as stack:

        def start(config: str | Path, **options: Any) -> Bench:
            return stack.enter_context(open_bench(Path(config), **options))

        yield start
