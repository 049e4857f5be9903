"""The closed forms against the method's definition in matrices."""

import numpy as np
import pytest

from controller.scheduling.admg.eleven import QUEUE_WEIGHT, ElevenBlocks
from controller.scheduling.problem import BatchTerms
from tests.scheduling.slot_samples import site

BLOCKS = ("_charge_mw", "_discharge_mw", "_admitted", "_taken", "_dropped", "_idle", "_running", "_outside_mw")


def columns(front_ends, classes, draw):
    """Each block's columns in the equations of capacity, balance, e + z = b, d = a and x = b."""

    def block(width, capacity=0.0, balance=0.0, running=0.0, routing=0.0, queue=0.0):
        sums = [np.full((1, width), capacity), np.full((1, width), balance)]
        each = (running * np.eye(classes, width), routing * np.eye(front_ends, width), queue * np.eye(classes, width))
        return np.vstack([*sums, *each])

    return [
        block(1, balance=-1),
        block(1, balance=1),
        block(front_ends, capacity=1, routing=-1),
        block(classes, capacity=1, running=-1, queue=-(QUEUE_WEIGHT**0.5)),
        block(classes, capacity=-1, running=1),
        block(1, capacity=1, balance=draw),
        block(classes, running=1),
        block(1, balance=1),
    ]


@pytest.mark.parametrize(("front_ends", "classes"), [(1, 2), (4, 3), (2, 0)])
def test_the_correction_is_the_gaussian_back_substitution(front_ends, classes):
    random, draw = np.random.default_rng(0), 0.4
    batch = (BatchTerms(min_servers=500, max_servers=900, bid=0.004, drop_penalty=0.1),) * classes
    blocks = ElevenBlocks(site(batch=batch), 1e-4 / draw, random.random(front_ends).tolist(), 20.0)
    before = [np.atleast_1d(getattr(blocks, name)) for name in BLOCKS]
    predicted = [random.random(len(values)) for values in before]

    matrices, moves, later = columns(front_ends, classes, draw), [], 0.0
    for matrix, old, new in reversed(list(zip(matrices, before, predicted, strict=True))):
        moves.insert(0, new - old - np.linalg.pinv(matrix) @ (later * np.ones(len(matrix))))
        later = later + matrix @ moves[0]

    charge, discharge, admitted, taken, dropped, idle, running, outside = (values.tolist() for values in predicted)
    blocks._substitute_back(admitted, taken, dropped, running, *idle, *charge, *discharge, *outside)
    for name, old, move in zip(BLOCKS, before, moves, strict=True):
        assert np.atleast_1d(getattr(blocks, name)) == pytest.approx(old + move), name
