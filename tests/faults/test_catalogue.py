from itertools import combinations

import pytest

from drivers.inputs.errors import InputError
from simulators.faults.catalogue import ROWS, VARIANTS, draw, select


def test_faults_are_chosen_by_row_or_by_name():
    assert [each.name for each in select(["Signals", "flood, skew"])] == [
        "flood",
        "stale-price",
        "stale-demand",
        "skew",
    ]
    assert len({*ROWS, *(each.name for each in select([]))}) == len(ROWS) + len(VARIANTS)
    with pytest.raises(InputError, match=r"'sigterms'.*sigterm"):
        select(["sigterms"])


def test_a_seed_always_draws_the_same_faults():
    (first, second), (shorter,) = draw(7, 60, VARIANTS), draw(7, 20, VARIANTS)
    assert draw(7, 60, VARIANTS) == [first, second] != draw(8, 60, VARIANTS)
    assert first[:20] == shorter


def test_drawn_faults_overlap_unless_they_claim_the_same_thing():
    waves = draw(1, 300, VARIANTS)
    pairs = [(one, other) for wave in waves for one, other in combinations(wave, 2)]
    overlapping = [(one, other) for one, other in pairs if other.at_s < one.at_s + one.hold_s]
    assert len(overlapping) > 600
    assert not any(set(one.claims) & set(other.claims) for one, other in overlapping)
    assert {each.variant.row for wave in waves for each in wave} == set(ROWS) - {"restarts"}


def test_faults_that_are_only_played_alone_cannot_be_drawn():
    with pytest.raises(InputError, match="--count"):
        draw(0, 5, select(["flood"]))
