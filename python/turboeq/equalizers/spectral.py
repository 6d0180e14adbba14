"""The EP equalizer for responses of thousands of taps, several microphones and coloured noise."""

from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..conventions import Array
from .linear import EpEqualizer

#: The estimates' scatter is measured over so many symbols. It counts as noise where it exceeds the
#: symbols' own variance by more than this factor, which chance alone seldom does.
_SCATTER_SPAN, _SCATTER_MARGIN = 256, 1.12
_LEAST_ERROR = 1e-4
#: With little noise, the MMSE filter can be longer than the window. So shorter ones, as for these
#: shares of the signal's power, are tried too, and the one whose estimates scatter least is taken.
_SOFTENINGS = np.array([[1], [1 / 6], [1 / 36], [1 / 216]], np.float32)


class SpectralEqualizer(EpEqualizer):
    """It works on one FFT of the window, so no step costs more than N log N.

    Samples are (symbols, branches). The window's last symbols, whose echoes lie beyond it, are
    poorly estimated: it should reach past the frame by the length of the response. A prior
    may end before the window does, where the signal ends: the LLRs then end there too.
    """

    def __init__(self, constellation: Any, self_iterations: int) -> None:
        super().__init__([1], constellation, 1, self_iterations=self_iterations)
        #: The latest unbiased estimate of each symbol, for a display.
        self.estimates = np.empty(0, np.complex64)

    def set_response(
        self, taps: Array, noise: Array, gain: Array, earlier: Array, wanted: int
    ) -> None:
        """The window's samples are gain * (taps on its own symbols + earlier + noise).

        Args:
            taps: (branches, taps).
            noise: (frequencies, branches, branches), the noise's covariance in an FFT's order.
            gain: (symbols,).
            earlier: (branches, symbols), the echoes of what was sent before the window.
            wanted: How many symbols, from the window's start, are the frame's.
        """
        self._judged = max(wanted, _SCATTER_SPAN)
        self._gain, self._earlier = gain, earlier
        size = scipy.fft.next_fast_len(len(gain) + 2 * taps.shape[1])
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
            weights = 1 / (1 + average * _SOFTENINGS * strength)
            weights /= np.mean(weights * strength, 1, keepdims=True)
            changes = scipy.fft.ifft(matched * weights)[:, : len(mean)]
            best = np.argmin(np.sum(np.abs(changes[:, : self._judged]) ** 2, 1))
            change = changes[best]
            modelled = np.mean(weights[best] ** 2 * strength * (1 + average * strength)) - average
            # Speech, clicks and a changed room make the error larger than the model says.
            scatter = np.abs(change) ** 2 - _SCATTER_MARGIN * variance
            error = np.maximum(
                uniform_filter1d(scatter, _SCATTER_SPAN), max(modelled, _LEAST_ERROR)
            )
            self.estimates = (mean + change).astype(np.complex64)
            return self.estimates, error.astype(np.float32)

        if prior is None:
            prior = np.zeros(count * self.constellation.bits_per_symbol, np.float32)
        return self.iterate(estimate, prior, limit)
