from simulators.bench.cycle import cycle_times_ms


def test_the_benchmark_runs_against_another_process():
    times_ms = cycle_times_ms(5, 3, silent=True)
    assert len(times_ms) == 3
    assert times_ms[0] >= 500  # the silent device uses up the budget once
