"""Made-up loads of data centres, in quarter hours from a Monday, 1 January. A seed draws a site and then its year."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from controller.arrays import Floats

SLOT_S, SLOTS = 900.0, 365 * 96
_HOURS = np.arange(SLOTS) / 4
_CLOCK, _WEEKDAY = _HOURS % 24, _HOURS // 24 % 7 < 5


def made_up_load(kind: str, seed: int) -> Floats:
    """Its mean is 1."""
    load = KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
    return load / float(load.mean())


def _colocation(random: Generator) -> Floats:
    """Steady tenants, and cooling that follows the weather."""
    office = random.uniform(0.01, 0.06) * _WEEKDAY * _bump(13, 4)
    servers = 1 + random.uniform(0, 0.1) * _HOURS / 8760 + office + 0.01 * _noise(random, 200)
    return servers * (1 + random.uniform(0.004, 0.012) * _heat(random)) + random.uniform(0.003, 0.015) * _noise(
        random, 1
    )


def _web(random: Generator) -> Floats:
    """A daily cycle, lower at weekends, with a rush now and then."""
    swell = random.uniform(0.1, 0.35) * np.where(_WEEKDAY, 1, random.uniform(0.5, 1)) * _bump(random.uniform(13, 20), 5)
    load = 1 + swell * (1 + 0.12 * _noise(random, 24)) + 0.03 * _noise(random, 800) + 0.003 * _heat(random)
    return load + random.uniform(0.005, 0.02) * _noise(random, 0.7) + _spells(random, 15, 2, 0.05, 0.2)


def _supercomputer(random: Generator) -> Floats:
    """A full queue of large jobs, with maintenance and a few benchmark runs."""
    busy = _jobs(random, largest=random.uniform(0.2, 0.9), hours=random.uniform(1, 8), demand=random.uniform(1.1, 2))
    load = random.uniform(0.3, 0.8) + busy * (1 + random.uniform(0.02, 0.06) * _noise(random, 0.5))
    return _maintained(random, load + _spells(random, 8, 1.5, 0.1, 0.5))


def _cluster(random: Generator) -> Floats:
    """Smaller jobs, and a queue that often runs dry."""
    busy = _jobs(random, largest=random.uniform(0.05, 0.3), hours=random.uniform(0.7, 3), demand=random.uniform(0.6, 1))
    return _maintained(random, random.uniform(0.6, 1.5) + busy * (1 + 0.03 * _noise(random, 0.5)))


def _training(random: Generator) -> Floats:
    """A few halls that each step to a new power for hours or days."""
    halls, hours = random.integers(2, 7), random.uniform(2, 10)
    steps = [np.repeat(random.uniform(0.3, 1, SLOTS // 4), _lengths(random, SLOTS // 4, hours)) for _ in range(halls)]
    load: Floats = 0.3 + np.mean([each[:SLOTS] for each in steps], axis=0) + 0.015 * _noise(random, 0.4)
    return load


def _drifting(random: Generator) -> Floats:
    """Noise that lasts minutes, hours and weeks, with bursts."""
    memories = (0.5, random.uniform(2, 20), 600)
    noise = sum(random.uniform(0.005, 0.08) * _noise(random, hours) for hours in memories)
    return _maintained(random, 1 + noise + _spells(random, random.integers(10, 100), 1.5, 0.05, 0.3))


def _steady(random: Generator) -> Floats:
    """A machine near its limit, whose weeks are all alike."""
    noise = random.uniform(0.2, 0.8) * _noise(random, 0.3) + _noise(random, random.uniform(1, 8))
    return _maintained(random, 1 + random.uniform(0.05, 0.14) * (noise - random.uniform(0, 0.15) * noise**2))


def _enterprise(random: Generator) -> Floats:
    """Office hours, a nightly batch of varying size and a busy end of the month."""
    nightly = np.repeat(random.lognormal(0, 0.3, 365), 96) * _bump(random.uniform(1, 4), 1.5)
    office = _WEEKDAY * _bump(12, 4) * (1 + 0.5 * (_HOURS / 730 % 1 > 0.9))
    load = 1 + random.uniform(0.05, 0.2) * nightly + random.uniform(0.08, 0.2) * office + 0.005 * _heat(random)
    return load + 0.015 * _noise(random, 1)


def _growing(random: Generator) -> Floats:
    """Tenants move in and out, and chillers start in stages."""
    tenants = np.cumsum((random.random(SLOTS) < 10 / SLOTS) * random.normal(0.03, 0.04, SLOTS))
    chillers = 0.04 * np.floor(_heat(random) / 4 + 0.4 * _noise(random, 0.5) + 0.5).clip(0)
    return 1 + tenants + chillers + 0.05 * _bump(15, 5) + 0.015 * _noise(random, 2)


def _rendering(random: Generator) -> Floats:
    """Bursts of work that pile up before deadlines, as far as there are servers."""
    work = 0.3 + _spells(random, 2500, 1.2, 0.05, 0.3) * np.exp(0.4 * _noise(random, 150))
    return random.uniform(0.7, 1.2) + np.minimum(work, 1.2) + 0.02 * _noise(random, 0.5)


def _jobs(random: Generator, *, largest: float, hours: float, demand: float) -> Floats:
    """The power of jobs that start in turn as nodes come free. `demand` is the work on offer, over the capacity."""
    nodes, power, free = np.zeros(SLOTS + 96), np.zeros(SLOTS + 96), 0.0
    offered = demand * np.exp(0.25 * _noise(random, 40)) * (1 + 0.3 * _WEEKDAY * _bump(14, 4))
    mix, backlog = 1 + random.uniform(0, 0.08) * _noise(random, 300), 0.0  # some weeks' codes draw more than others'
    size = largest / 10
    for slot in range(SLOTS):
        backlog, free = min(backlog + offered[slot], 50.0), 1 - nodes[slot]
        while backlog > 0 and size <= free:
            length = min(int(_lengths(random, 1, hours)[0]), 96)
            nodes[slot : slot + length] += size
            power[slot : slot + length] += size * random.uniform(0.5, 1.1) * mix[slot]
            backlog, free = backlog - size * length, free - size
            size = largest * 30 ** -random.random()
        if size > free and random.random() < 0.5:  # backfill
            size = largest * 30 ** -random.random()
    return np.roll(power[:SLOTS], -7 * 96)  # the first week begins with an empty machine


def _maintained(random: Generator, load: Floats) -> Floats:
    return load * np.maximum(1 - _spells(random, random.integers(5, 25), 10, 0.3, 0.8), 0.1)


def _spells(random: Generator, count: int | np.integer, hours: float, low: float, high: float) -> Floats:
    load = np.zeros(SLOTS)
    for start, length in zip(random.integers(0, SLOTS, count), _lengths(random, int(count), hours), strict=True):
        load[start : start + length] += random.uniform(low, high)
    return load


def _lengths(random: Generator, count: int, hours: float) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    return np.ceil(4 * hours * random.lognormal(0, 0.9, count)).astype(np.intp)


def _heat(random: Generator) -> Floats:
    """Degrees above the temperature at which chillers start."""
    daily = 5 * (1 + 0.3 * _noise(random, 30)) * np.cos(2 * np.pi * (_CLOCK - 15) / 24)
    season = -11 * np.cos(2 * np.pi * (_HOURS / 8760 - 0.05))
    return np.maximum(random.uniform(-3, 5) + season + daily + 3.5 * _noise(random, 80), 0.0)


def _bump(hour: float, width: float) -> Floats:
    return np.exp(-((((_CLOCK - hour + 12) % 24 - 12) / width) ** 2))


def _noise(random: Generator, hours: float) -> Floats:
    """With a standard deviation of 1, and a memory of so many hours."""
    kept, noise = np.exp(-0.25 / hours), random.normal(size=SLOTS)
    noise[1:] *= np.sqrt(1 - kept**2)
    for slot in range(1, SLOTS):
        noise[slot] += kept * noise[slot - 1]
    return noise


KINDS: dict[str, Callable[[Generator], Floats]] = {
    make.__name__[1:]: make
    for make in (
        _colocation,
        _web,
        _supercomputer,
        _cluster,
        _training,
        _drifting,
        _steady,
        _enterprise,
        _growing,
        _rendering,
    )
}
