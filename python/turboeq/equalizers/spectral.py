"""The EP equalizer for responses of thousands of taps, several microphones and coloured noise."""

from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..conventions import Array
from .linear import EpEqualizer, prior_of_size

#: The estimates' scatter is measured over so many symbols. It counts as noise where it exceeds the
#: symbols' own variance by more than this factor, which chance alone seldom does.
_SCATTER_SPAN, _SCATTER_MARGIN = 256, 1.12
_LEAST_ERROR = 1e-4


class SpectralEqualizer(EpEqualizer):
    """It works on one FFT of the window, so no step costs more than N log N.

    Samples are (symbols, branches). The window's last symbols, whose echoes lie beyond it, are
    poorly estimated: it should reach past the frame by the length of the response.
    """

    def __init__(self, constellation: Any, self_iterations: int) -> None:
        super().__init__([1], constellation, 1, self_iterations=self_iterations)
        #: The latest unbiased estimate of each symbol, for a display.
        self.estimates = np.empty(0, np.complex64)

    def set_response(self, taps: Array, noise: Array, gain: Array, earlier: Array) -> None:
        """The window's samples are gain * (taps on its own symbols + earlier + noise).

        Args:
            taps: (branches, taps).
            noise: (frequencies, branches, branches), the noise's covariance in an FFT's order.
            gain: (symbols,).
            earlier: (branches, symbols), the echoes of what was sent before the window.
        """
        self._gain, self._earlier = gain, earlier
        size = scipy.fft.next_fast_len(len(gain) + taps.shape[1])
        self._response = scipy.fft.fft(taps, size)
        places = np.arange(size) * (len(noise) / size)
        below, share = places.astype(int), (places % 1).astype(np.float32)[:, None, None]
        inverse = np.linalg.inv(noise).astype(np.complex64)
        inverse = inverse[below] * (1 - share) + inverse[(below + 1) % len(noise)] * share
        #: The whitened matched filter, and the signal over the noise at each frequency.
        self._matched = np.einsum("af,fab->bf", self._response.conj(), inverse)
        self._strength = np.maximum((self._matched * self._response).real.sum(0), 1e-12)

    def equalize_window(
        self, samples: Array, prior: Array | None, silent_start: bool, limit: float
    ) -> Array:
        heard, count = samples.T / self._gain - self._earlier, len(samples)
        size, strength = len(self._strength), self._strength

        def estimate(mean: Array, variance: Array) -> tuple[Array, Array]:
            expected = scipy.fft.ifft(self._response * scipy.fft.fft(mean, size))[:, :count]
            matched = (self._matched * scipy.fft.fft(heard - expected, size)).sum(0)
            average = float(variance.mean())
            weights = 1 / (1 + average * strength)
            bias = float(np.mean(weights * strength))
            change = scipy.fft.ifft(matched * weights)[:count] / np.float32(bias)
            # Speech, clicks and a changed room make the error larger than the model says.
            scatter = np.abs(change) ** 2 - _SCATTER_MARGIN * variance
            error = np.maximum(
                uniform_filter1d(scatter, _SCATTER_SPAN), max(1 / bias - average, _LEAST_ERROR)
            )
            self.estimates = (mean + change).astype(np.complex64)
            return self.estimates, error.astype(np.float32)

        bits = count * self.constellation.bits_per_symbol
        return self.iterate(estimate, prior_of_size(prior, bits), limit)
