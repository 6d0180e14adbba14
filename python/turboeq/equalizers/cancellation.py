"""The symbols as they would arrive without interference, for a constellation display."""

import numpy as np

from ..conventions import Array
from .linear_estimators import convolve, silence_unusable


def cancel_and_match(samples: Array, mean: Array, taps: Array) -> Array:
    """The matched filter's output for each symbol, with all other symbols cancelled.

    `samples` and the symbols' `mean` values are (count,). The result has unit gain, so it scatters
    around the constellation's points by the noise and by what the means have missed.
    """
    count = len(samples)
    residual = silence_unusable(samples) - convolve(mean, taps)[:count]
    matched = convolve(residual, taps[::-1].conj())[len(taps) - 1 :]
    # The last symbols have been heard through their first taps only.
    heard = np.cumsum(np.abs(taps) ** 2)[np.minimum(np.arange(count)[::-1], len(taps) - 1)]
    return mean + matched / np.maximum(heard, np.finfo(np.float32).tiny)
