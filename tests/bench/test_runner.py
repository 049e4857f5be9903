import math
from types import ModuleType

import pytest

from drivers.inputs.errors import InputError, RunError
from simulators.bench import runner
from simulators.bench.measurement import Measurement
from simulators.commands.bench import bench


@pytest.fixture
def offer(monkeypatch):
    """Puts made-up benchmarks in place of the real ones."""

    def install(**measures):
        modules = {name: ModuleType(name) for name in measures}
        for name, module in modules.items():
            module.measure = measures[name]
        monkeypatch.setattr(runner, "benchmarks", lambda: modules)

    return install


def test_the_list_names_each_benchmark_and_no_helper(capsys):
    bench(list_only=True)
    names = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert names >= {"backtest", "large-fleet"}
    assert not names & {"runner", "measurement"}


def test_a_misspelt_name_or_a_missing_scenario_runs_nothing(tmp_path):
    with pytest.raises(InputError, match="did you mean 'large-fleet'"):
        bench(["backtest", "large_fleet"])
    with pytest.raises(InputError, match=r"none\.csv"):
        bench(["backtest"], scenario=tmp_path / "none.csv")


@pytest.mark.parametrize("value", [2.5, math.nan])
def test_a_missed_target_fails_the_run_after_everything_is_measured(offer, capsys, value):
    def broken():
        raise RunError("no broker")

    offer(
        slow=lambda: [Measurement("[Start]", value, "s", at_most=2)],
        broken=broken,
        fine=lambda scenario: [Measurement("Cycle", 2, "ms", at_most=2), Measurement("Bytes", 1e6, "bytes")],
    )
    with pytest.raises(RunError, match=r"^slow missed a target: \[Start\]\nbroken failed: no broker$"):
        bench()
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("[Start]", "MISSED", "met", "1,000,000 bytes"))
    bench(["fine"])
