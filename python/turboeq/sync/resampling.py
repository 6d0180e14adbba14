"""Moves a whole burst to the sample rate and the centre frequency that a radio has."""

import math

import numpy as np

from ..conventions import Array, kernels

#: The filter's samples on either side of an instant, and the instants per sample at which it is
#: known.
_REACH, _PHASES = 12, 512
#: The filter is flat up to 0.35 of the sample rate and ends at 0.65, which suits pulses of roll-off
#: 0.35 at two samples per symbol.
_KAISER_BETA = 10.0


class BurstResampler:
    """Gives `ratio` samples for each one, shifted up by `shift` cycles per new sample.

    The signal must lie within 0.35 of both sample rates. Each burst is taken alone, so it must
    start and end in silence. GNU Radio's resamplers would leave a burst's length tag wrong.
    """

    def __init__(self, ratio: float, shift: float = 0.0) -> None:
        self._ratio, self._shift = ratio, shift
        lags = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (lags / _REACH) ** 2)) / np.i0(_KAISER_BETA)
        self._sampler = kernels.Sampler(np.sinc(lags) * window, _PHASES)

    def apply(self, burst: Array) -> Array:
        if self._ratio == 1 and self._shift == 0:
            return burst
        count = math.ceil(len(burst) * self._ratio)
        return self._sampler.sample(
            burst, 0.0, 1 / self._ratio, count, 0j, 0.0, -self._shift, False
        )
