"""Hourly series ahead: the usual day, plus a deviation that fades as it has faded lately.

Everything is learned afresh from the series itself, so no constant here belongs to one market or year.
"""

import numpy as np

from controller.arrays import Floats

DAY = 24
PROFILE_HALF_LIFE_DAYS = 7

# A day counts half when its prices were this far from today's, on the compressed scale, where 1 is a factor of about
# e. So a crisis is forecast from its own days, and is forgotten once it is over.
_PROFILE_REACH, _FIT_REACH = 2.0, 1.0

# A deviation is a weighted sum of these: the last two hours, the same time yesterday, and the last day's mean.
_LAGS = (1, 2, DAY - 1, DAY, DAY + 1)
_MEMORY = max(_LAGS)
_TERMS = np.column_stack([*(np.eye(_MEMORY)[-lag] for lag in _LAGS), (np.arange(_MEMORY) >= _MEMORY - DAY) / DAY])
_FIRST_GUESS = np.array([0.8, 0, 0, 0, 0, 0.1])  # until there is history: most of it is gone within hours
_FIRST_GUESS_HOURS = 6  # how much history that guess counts for
_ERROR_PER_MEDIAN = 1.48  # a normal distribution's standard deviation over its median distance from the middle


def forecast_amounts(series: Floats, hours: int) -> Floats:
    """Each row continued. A row is hourly, ends with its latest value and has NaN for gaps."""
    centre: Floats = np.nanmean(series, axis=1, keepdims=True)
    expected, _ = _continue(series - centre, hours, by_level=False)
    return centre + expected


def forecast_prices(series: Floats, hours: int) -> tuple[Floats, Floats]:
    """The same, and the typical error. Prices are learned on a compressed scale, so that a spike counts for
    something without drowning the ordinary days, and no cap is needed."""
    centre = _median(series)
    distance = np.abs(series - centre)
    scale = 2 * _median(distance) + 0.01 * np.nanmean(np.abs(series), axis=1, keepdims=True) + 1e-9
    expected, error = _continue(np.arcsinh((series - centre) / scale), hours, by_level=True)
    low, high = np.nanmin(series, axis=1, keepdims=True), np.nanmax(series, axis=1, keepdims=True)
    below, above = (np.clip(centre + scale * np.sinh(expected + side * error), low, high) for side in (-1, 1))
    # The fit remembers the leaps into and out of a crisis for days, so the last day's own scatter limits the error.
    last_day = series[:, -DAY:]
    scatter = _ERROR_PER_MEDIAN * _median(np.abs(last_day - _median(last_day)))
    return centre + scale * np.sinh(expected), np.minimum((above - below) / 2, scatter)


def _median(series: Floats) -> Floats:
    middle = (np.isfinite(series).sum(axis=1, keepdims=True) - 1) // 2
    return np.take_along_axis(np.sort(series, axis=1), middle, axis=1)


def _continue(series: Floats, hours: int, *, by_level: bool) -> tuple[Floats, Floats]:
    rows = len(series)
    series = np.concatenate([np.full((rows, -series.shape[1] % DAY), np.nan), series], axis=1)
    known = np.isfinite(series)
    values = np.where(known, series, 0.0)
    days, known_days = values.reshape(rows, -1, DAY), known.reshape(rows, -1, DAY)
    level = by_level * days.sum(axis=2) / np.maximum(known_days.sum(axis=2), 1)
    apart = np.hstack([level[:, :1], level])[:, :, None] - level[:, None, :]  # the eve of each day, from every day
    profiles = _profiles(days, known_days, _likeness(apart / _PROFILE_REACH))
    deviation = (values - profiles[:, :-1].reshape(rows, -1)) * known
    padded = np.concatenate([np.zeros((rows, _MEMORY)), deviation], axis=1)
    weights, noise = _fit(padded, known * np.repeat(_likeness(apart[:, -1] / _FIT_REACH), DAY, axis=1))

    # The second path follows a single shock, whose echoes add up to the error at each distance.
    paths = np.zeros((2, rows, _MEMORY + hours))
    paths[0, :, :_MEMORY] = padded[:, -_MEMORY:]
    paths[1, :, _MEMORY - 1] = noise
    for hour in range(hours):
        paths[:, :, _MEMORY + hour] = np.vecdot(paths[:, :, hour : _MEMORY + hour], weights)
    expected = profiles[:, -1, np.arange(hours) % DAY] + paths[0, :, _MEMORY:]
    error = np.sqrt(np.cumsum(paths[1, :, _MEMORY - 1 : -1] ** 2, axis=1))
    # Never beyond what has been seen, even if the fit would run away.
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    return np.clip(expected, low, high), np.minimum(error, high - low)


def _likeness(distance: Floats) -> Floats:
    return 1 / (1 + np.square(np.square(distance)))


def _profiles(days: Floats, known: Floats, likeness: Floats) -> Floats:
    """The usual day as it looked before each day, and before the day to come. Recent days count most."""
    age = np.arange(days.shape[1] + 1)[:, None] - np.arange(days.shape[1])
    weights = np.where(age > 0, 0.5 ** (age / PROFILE_HALF_LIFE_DAYS), 0.0) * likeness
    return (weights @ days) / np.maximum(weights @ known, 1e-12)


def _fit(padded: Floats, relevance: Floats) -> tuple[Floats, Floats]:
    """By row, the weight of each remembered hour in the next one, and the size of what that leaves unexplained."""
    root = np.sqrt(relevance)[:, :, None]
    deviation = padded[:, _MEMORY:, None] * root
    sums = np.cumsum(padded, axis=1)
    day_mean = (sums[:, _MEMORY - 1 : -1] - sums[:, _MEMORY - 1 - DAY : -1 - DAY]) / DAY
    terms = np.stack([*(padded[:, _MEMORY - lag : -lag] for lag in _LAGS), day_mean], axis=2) * root
    count = relevance.sum(axis=1)
    pull = _FIRST_GUESS_HOURS * (deviation**2).sum(axis=(1, 2)) / count + 1e-12
    across = terms.transpose(0, 2, 1)
    normal = across @ terms + pull[:, None, None] * np.eye(len(_FIRST_GUESS))
    fitted = np.linalg.solve(normal, across @ deviation + pull[:, None, None] * _FIRST_GUESS[:, None])
    noise = np.sqrt(((deviation - terms @ fitted) ** 2).sum(axis=(1, 2)) / count)
    return (_TERMS @ fitted)[:, :, 0], noise
