"""Anderson acceleration of a fixed-point iteration, in plain floats so that every machine gets the same bits."""

from collections.abc import Sequence
from math import fsum
from operator import add, mul, sub

MEMORY = 6
DAMPING = 1e-7  # keeps the leap short while the steps barely differ
GROWTH = 1.01  # steps of equal length are no failure
SAME_STEP = 1e-6  # a share of the step's size squared
LONGEST_STRIDE = 1e6

Vector = list[float]


class Anderson:
    """Leaps to where the last few steps suggest that the iteration ends, and goes back if that was worse."""

    def __init__(self) -> None:
        self._last: tuple[Vector, Vector, float] | None = None  # a point's step, where it led, and its size squared
        self._step_changes: list[Vector] = []
        self._end_changes: list[Vector] = []
        self._gram: list[Vector] = []  # the lower triangle of the step changes' products, damped
        self._stride = 1.0

    def overshot(self, step: Vector) -> bool:
        """Whether the last leap landed on a longer step than it left. A plain step never does."""
        return bool(self._gram) and self._last is not None and _dot(step, step) > GROWTH * self._last[2]

    def next_point(self, point: Vector, step: Vector) -> Vector:
        """Where to go from a point whose plain successor is `point + step`."""
        if self._last and self.overshot(step):
            self._step_changes, self._end_changes, self._gram = [], [], []
            self._stride = 1.0
            return self._last[1]
        end = list(map(add, point, step))
        last, self._last = self._last, (step, end, _dot(step, step))
        if not last:
            return end
        step_change = list(map(sub, step, last[0]))
        self._remember(step_change, list(map(sub, end, last[1])))
        if _dot(step_change, step_change) < SAME_STEP * last[2]:
            # A straight stretch says nothing of where it ends, so cross it in strides that double.
            self._stride = min(2 * self._stride, LONGEST_STRIDE)
            return [value + self._stride * move for value, move in zip(point, step, strict=True)]
        self._stride = 1.0
        weights = _solve(self._gram, [_dot(change, step) for change in self._step_changes])
        for weight, change in zip(weights, self._end_changes, strict=True):
            end = [value - weight * moved for value, moved in zip(end, change, strict=True)]
        return end

    def _remember(self, step_change: Vector, end_change: Vector) -> None:
        if len(self._gram) == MEMORY:
            del self._step_changes[0], self._end_changes[0]
            self._gram = [row[1:] for row in self._gram[1:]]
        self._step_changes.append(step_change)
        self._end_changes.append(end_change)
        row = [_dot(step_change, earlier) for earlier in self._step_changes]
        row[-1] += DAMPING * (row[-1] + _dot(end_change, end_change))
        self._gram.append(row)


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return fsum(map(mul, left, right))


def _solve(lower: list[Vector], totals: Vector) -> Vector:
    """A symmetric system, given as its lower triangle, by elimination. All zeros if it is singular."""
    size = len(totals)
    rows = [[lower[max(i, j)][min(i, j)] for j in range(size)] + [totals[i]] for i in range(size)]
    for index in range(size):
        if (pivot := rows[index][index]) <= 0:
            return [0.0] * size
        unit = [value / pivot for value in rows[index]]
        rows = [[value - row[index] * part for value, part in zip(row, unit, strict=True)] for row in rows]
        rows[index] = unit
    return [row[-1] for row in rows]
