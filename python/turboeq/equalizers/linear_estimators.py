"""MMSE estimates of symbols after their priors' means are cancelled.

All symbols share one prior variance, so the filter is the same for each and runs by FFT. An
estimate is unbiased and extrinsic: it owes nothing to its own symbol's prior.
"""

import numpy as np
import scipy.fft
import scipy.linalg

from ..conventions import Array, kernels
from ..waveforms.base import CyclicPrefix
from ..waveforms.multicarrier import Ofdm


def convolve(first: Array, second: Array) -> Array:
    """np.convolve at a cost near N log N."""
    count = len(first) + len(second) - 1
    if min(len(first), len(second)) < 12:
        return np.convolve(first, second)
    size = scipy.fft.next_fast_len(count)
    return scipy.fft.ifft(scipy.fft.fft(first, size) * scipy.fft.fft(second, size))[:count]


def diagonal_mmse(
    gain: Array, disturbance: Array | float, variance: Array | float
) -> tuple[Array, Array]:
    """For observations gain * (a unitary transform of the symbols) + disturbance, by last axis:
    the weights of the unbiased MMSE estimate, and that estimate's error variance."""
    power = gain.real**2 + gain.imag**2
    inverse = 1 / (disturbance + variance * power)
    scale = 1 / np.maximum(np.mean(power * inverse, -1, keepdims=True), 1e-30)
    # This equals scale - variance, which would cancel to rounding noise at a high Es/N0.
    error = np.mean(disturbance * inverse, -1, keepdims=True) * scale
    return gain.conj() * (inverse * scale), error


def silence_unusable(samples: Array) -> Array:
    """The samples, with 0 for each that would turn a whole transform into NaN."""
    if not samples.size or kernels.mean_power(samples, 0, samples.size) * samples.size < 1e24:
        return samples
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(samples) < 1e12, samples, 0)


class PrefixEstimator:
    """In the frequency domain, on blocks with a cyclic prefix."""

    def __init__(self, taps: Array, noise_var: float, prefix: CyclicPrefix) -> None:
        self._taps, self._noise_var, self._prefix = taps, noise_var, prefix

    def observe(self, samples: Array, silent_start: bool) -> int:
        """Takes the samples that estimate() works on, and returns their number of symbols."""
        blocks = self._prefix.remove(samples)
        self._spectra = scipy.fft.fft(blocks, norm="ortho")
        size = blocks.shape[1]
        wrapped = np.pad(self._taps, (0, -len(self._taps) % size)).reshape(-1, size).sum(0)
        self._response = scipy.fft.fft(wrapped)
        return blocks.size

    def estimate(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The estimates, and an error variance for each of some equal runs of them."""
        if isinstance(self._prefix, Ofdm):  # the symbols are the spectrum, and do not interfere
            power = np.maximum(np.abs(self._response) ** 2, 1e-15)
            return (self._spectra * (self._response.conj() / power)).ravel(), np.tile(
                self._noise_var / power, len(self._spectra)
            )
        mean = mean.reshape(self._spectra.shape)
        shared = variance.reshape(mean.shape).mean(1, keepdims=True)
        weights, error = diagonal_mmse(self._response, self._noise_var, shared)
        residual = self._spectra - self._response * scipy.fft.fft(mean, norm="ortho")
        return (mean + scipy.fft.ifft(weights * residual, norm="ortho")).ravel(), error.ravel()


class StreamEstimator:
    """In the time domain, from the samples `before` ahead of a symbol to `after` behind it."""

    def __init__(self, taps: Array, noise_var: float, before: int, after: int) -> None:
        self._taps, self._noise_var, self._before = taps, noise_var, before
        exact = taps.astype(complex)
        self._column = np.pad(exact, (before, after + 1 - len(taps)))
        lags = np.correlate(exact, exact, "full")[len(taps) - 1 :]
        self._lags = np.pad(lags, (0, len(self._column) - len(taps)))

    def observe(self, samples: Array, silent_start: bool) -> int:
        self._samples, self._silent_start = samples, silent_start
        return len(samples)

    def estimate(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        count, shared = len(mean), float(variance.mean())
        covariance = shared * self._lags
        covariance[0] += max(self._noise_var, 1e-9 * covariance[0].real)
        weights = scipy.linalg.solve_toeplitz(covariance, self._column, check_finite=False)
        weights /= max(np.abs(weights).max(), 1e-300)
        residual = self._samples - convolve(mean, self._taps)[:count]
        after = len(weights) - 1 - self._before
        sums = convolve(residual, weights[::-1].conj().astype(np.complex64))[after : after + count]

        # Near an end only a part of the filter has samples, and it is less sure.
        gains, errors = _partial_filters(weights, self._column, covariance, shared)
        used = np.minimum(self._before + count - np.arange(count), len(weights)) - 1
        gain, error = gains[used], errors[used]
        if not self._silent_start:
            error[: self._before + len(self._taps) - 1] = 1e30
        return mean + sums / gain, error


def _partial_filters(
    weights: Array, column: Array, covariance: Array, variance: float
) -> tuple[Array, Array]:
    """The gain and the unbiased error variance of each leading part of a filter."""
    gain = np.cumsum(weights.conj() * column)
    earlier = convolve(np.concatenate([[covariance[0] / 2], covariance[1:]]), weights)[
        : len(weights)
    ]
    power = np.cumsum(2 * (weights.conj() * earlier).real)
    heard = np.abs(gain) > 1e-6 * np.abs(gain[-1]) + 1e-30
    gain = np.where(heard, gain, 1)
    error = np.where(heard, np.maximum(power / np.abs(gain) ** 2 - variance, 1e-12), 1e30)
    return gain.astype(np.complex64), np.minimum(error, 1e30).astype(np.float32)
