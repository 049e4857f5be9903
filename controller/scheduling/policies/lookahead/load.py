"""The load that nothing can shift: its usual day and week, plus the present deviation as far as deviations last."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats

DAY, WEEK = 24, 168
LEAST_HOURS = 3
# A shutdown says nothing about peaks. So no hour counts as further below the median than this many times the distance
# from the median up to the highest tenth.
DEEPEST_DIP = 1.5
RECENT_HOURS = np.array([1, 6, 48])  # the mean deviations over these tell a burst from a new level
# Any load may move to a new level, whether or not this one has. Such moves are given a share of its variance, and a
# larger one while it is known for no more than a day or so.
DRIFT_SHARE, DRIFT_HOURS = 0.3, 4 * DAY


class LoadForecast(NamedTuple):
    mean_mw: Floats
    spread_mw: Floats  # the typical error
    persistence: Floats  # the share of a change in the last hour's load that is left


def forecast_load(hourly_mw: Floats, recent_mw: float, now_hours: float, ahead_hours: Floats) -> LoadForecast | None:
    """`hourly_mw` covers whole weeks, with NaN for gaps, and ended `now_hours` ago. `recent_mw` is the last hour's.

    None until a few hours are known.
    """
    known = np.isfinite(hourly_mw)
    if known.sum() < LEAST_HOURS:
        return None
    median_mw = _quantile(hourly_mw[known], 0.5)
    least_mw = median_mw - DEEPEST_DIP * (_quantile(hourly_mw[known], 0.9) - median_mw)
    floored = np.maximum(hourly_mw, least_mw)
    mean_mw = floored[known].mean()
    deviation = np.where(known, floored - mean_mw, 0.0)
    usual = np.full(len(known), mean_mw)
    for period in (DAY, WEEK):
        pattern = np.tile(_pattern(deviation.reshape(-1, period), known.reshape(-1, period)), len(known) // period)
        usual, deviation = usual + pattern, (deviation - pattern) * known

    lags = int(ahead_hours.max()) + 2
    hours = np.arange(-2, lags + 1)
    usual_then, usual_ahead = (np.interp(now_hours + at, hours + 0.5, usual[hours]) for at in (-0.5, ahead_hours))
    latest = np.append(max(recent_mw, least_mw) - usual_then, deviation[-1 if now_hours > 0.5 else -2 :: -1])
    weights, error = _predictor(deviation, int(known.sum()), lags)
    left, spread_mw, persistence = (
        np.interp(ahead_hours + 0.5, np.arange(lags + 1), row)
        for row in (latest[: len(weights)] @ weights, error, weights[0])
    )
    return LoadForecast(np.maximum(usual_ahead + left, 0.0), spread_mw, persistence)


def _predictor(deviation: Floats, known_hours: int, lags: int) -> tuple[Floats, Floats]:
    """The least-squares weights of the recent hours, latest first, in each hour from the last one on, and its error."""
    ago, apart = np.arange(RECENT_HOURS[-1]), np.arange(RECENT_HOURS[-1] + lags)
    covariance = np.correlate(np.append(deviation, np.zeros(len(apart) - 1)), deviation) / known_hours
    covariance[0] += 1e-12
    covariance += covariance[0] * (DRIFT_SHARE + DAY / known_hours) * np.exp(-apart / DRIFT_HOURS)
    means = (ago < RECENT_HOURS[:, None]) / RECENT_HOURS[:, None]
    shared = means @ covariance[ago[:, None] + np.arange(lags + 1)]
    weights = np.linalg.solve(means @ covariance[np.abs(ago[:, None] - ago)] @ means.T, shared)
    return means.T @ weights, np.sqrt(np.maximum(covariance[0] - (weights * shared).sum(axis=0), 0.0))


def _pattern(periods: Floats, known: Floats) -> Floats:
    """The mean period, shrunk by as much as the periods disagree. A load without a pattern is given none."""
    counts, sums, squares = known.sum(axis=0), periods.sum(axis=0), float(np.square(periods).sum())
    shared = max((sums @ sums - squares) / max(counts @ (counts - 1), 1), 0.0)
    noise = max(squares / counts.sum() - shared, 1e-18)
    pattern: Floats = sums * shared / (counts * shared + noise)
    return pattern


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * (len(values) - 1) + 0.5)
    return float(np.partition(values, rank)[rank])
