"""A quantity that mostly follows a straight line, from noisy measurements around any instant."""

from collections import deque

import numpy as np

#: Lines are fitted to this many of the nearest measurements, for each of these numbers.
_NEAREST = np.array([4, 8, 12, 24, 48, 96, 192])
#: A line through more of them is taken while it agrees with all shorter ones to this many standard
#: deviations. That is Goldenshluger and Nemirovski's intersection of confidence intervals.
_AGREEMENT = 2.5


class Trend:
    """It starts as the line through `value` at `time`, whose `slope` has this standard
    `deviation`."""

    def __init__(self, time: float, value: float, slope: float, deviation: float) -> None:
        self._first, self._slope, self._prior = (time, value), slope, deviation**-2
        self._points: deque[tuple[float, float, float]] = deque(maxlen=int(_NEAREST[-1]))

    def add(self, time: float, value: float, variance: float) -> None:
        self._points.append((time, value, 1 / variance))

    def at(self, time: float, quick: bool = False) -> tuple[float, float]:
        """Its value and its slope. A `quick` answer is noisier, but never lags behind a turn."""
        line = self._first[1] + self._slope * (time - self._first[0])
        if not self._points:
            return line, self._slope
        points = np.array(self._points)
        times, values, weights = points[np.argsort(np.abs(points[:, 0] - time))].T
        times = times - time
        values = values - line - self._slope * times
        terms = weights * np.array([times**0, times, times**2, values, times * values])
        ends = np.minimum(_NEAREST, len(times)) - 1
        count, first, second, total, moment = np.cumsum(terms, 1)[:, ends]
        second += self._prior
        determinant = count * second - first**2
        value = (second * total - first * moment) / determinant
        margin = _AGREEMENT * np.sqrt(second / determinant)
        agree = np.maximum.accumulate(value - margin) <= np.minimum.accumulate(value + margin)
        best = 0 if quick else np.count_nonzero(agree) - 1
        slope = (count * moment - first * total)[best] / determinant[best]
        return line + float(value[best]), self._slope + float(slope)
