"""Turbo equalization of multicarrier faster-than-Nyquist signals."""

from typing import Any

import numpy as np
import scipy.fft

from .. import checks
from ..channels.linear import Taps
from ..conventions import Array
from ..registry import part
from ..waveforms.multicarrier import MulticarrierFtn
from .base import LinearChannelEqualizer
from .linear import prior_of_size
from .linear_estimators import convolve, diagonal_mmse, silence_unusable

#: Symbols that are worked on at a time, so that their intermediate values stay in the cache.
_PIECE = 1 << 15
#: Zero forcing divides by the window, whose mean square is 1. A value below this would amplify the
#: noise there by over 60 dB.
_LEAST_WINDOW = 1e-3
#: Blocks of zeros after a frame, so that the response of the filter that undoes the channel can die
#: out before the FFT wraps it around.
_PADDING_BLOCKS = 4
#: A subcarrier's error variance is a difference, which may come out at 0 or below. It is kept above
#: this share of the noise at the channel's strongest frequency.
_LEAST_ERROR_SHARE = 0.01


@part("equalizer", "ftn")
class FtnEqualizer(LinearChannelEqualizer):
    """A soft interference canceller for multicarrier faster-than-Nyquist signals.

    It cancels every block's soft estimate and filters what is left, at two FFTs per block. Each
    call of equalize() takes one whole frame of (blocks - 1) * hop + subcarriers samples.

    Args:
        waveform: The MulticarrierFtn that was sent.
        constellation: A Constellation, or a name, GNU Radio object or array of points that makes
            one.
        noise_var: The complex noise variance N0 per sample.
        method: "mmse", or Abello et al.'s "zero_forcing".
        taps: The known channel: 1-D complex taps, one per sample and at most `hop` of them, a
            textbook channel's name, or a file. More than one tap needs "mmse", and costs a few FFTs
            of the whole frame.
    """

    waveform: MulticarrierFtn

    def __init__(
        self,
        waveform: MulticarrierFtn,
        constellation: Any,
        noise_var: float,
        method: str = "mmse",
        taps: Taps = "flat",
    ) -> None:
        super().__init__(constellation)
        self.waveform = checks.instance("waveform", waveform, MulticarrierFtn)
        self._zero_forcing = (
            checks.choice("method", method, ("mmse", "zero_forcing")) == "zero_forcing"
        )
        if self._zero_forcing and np.abs(waveform.window).min() < _LEAST_WINDOW:
            raise ValueError(
                "zero forcing divides by the pulse, and this one is all but 0 somewhere: use "
                "method 'mmse'"
            )
        self.set_channel(checks.present("taps", taps), checks.noise_var(noise_var))

    def make_room(self, tap_count: int) -> None:
        if tap_count > self.waveform.hop:
            raise ValueError(
                f"the channel must be shorter than the hop of {self.waveform.hop}, but has "
                f"{tap_count} taps"
            )
        if tap_count > 1 and self._zero_forcing:
            raise ValueError(
                f"zero forcing cannot undo {tap_count} taps, which may have a null: use method "
                f"'mmse'"
            )

    def equalize_window(
        self, samples: Array, prior: Array | None, silent_start: bool, limit: float
    ) -> Array:
        waveform, symbols = self.waveform, self.constellation.kernel
        shape = waveform.blocks_in(len(samples)), waveform.subcarriers
        prior = prior_of_size(prior, shape[0] * shape[1] * self.constellation.bits_per_symbol)
        samples = silence_unusable(samples)
        if len(self.taps) == 1:
            return self._through_gain(samples, prior.reshape(shape[0], -1), limit)
        mean, variance = symbols.moments(None, None, prior)
        estimate, error = self._through_multipath(
            samples, mean.reshape(shape), float(variance.mean()), silent_start
        )
        llr = symbols.demap(estimate, error, prior)
        return np.clip(llr, -limit, limit, out=llr)

    def _through_gain(self, samples: Array, prior: Array, limit: float) -> Array:
        """For a flat channel. `prior` has a row for each block."""
        symbols, size, gain = self.constellation.kernel, self.waveform.subcarriers, self.taps[0]
        step = max(_PIECE // size, 1)
        pieces = [slice(first, first + step) for first in range(0, len(prior), step)]
        blocks, variances = np.empty((len(prior), size), np.complex64), np.empty(len(prior))
        for rows in pieces:
            mean, variance = (x.reshape(-1, size) for x in symbols.moments(None, None, prior[rows]))
            blocks[rows] = scipy.fft.ifft(mean, norm="ortho", overwrite_x=True)
            variances[rows] = np.einsum("ij->i", variance) / size
        error = self.waveform.kernel.estimate(
            samples if gain == 1 else samples / gain,
            variances,
            self.noise_var / abs(gain) ** 2,
            self._zero_forcing,
            blocks,
        )
        llr = np.empty(prior.shape, np.float32)
        for rows in pieces:
            estimate = scipy.fft.fft(blocks[rows], norm="ortho", overwrite_x=True)
            found = symbols.demap(estimate, error[rows], prior[rows])
            np.clip(found, -limit, limit, out=llr[rows].reshape(-1))
        return llr.ravel()

    def _through_multipath(
        self, samples: Array, mean: Array, variance: float, silent_start: bool
    ) -> tuple[Array, Array]:
        """Two MMSE stages on what the means leave unexplained: one undoes the channel, and the
        other the overlap. Each subcarrier then has its own gain and error."""
        waveform, count = self.waveform, len(samples)
        size, hop, window = waveform.subcarriers, waveform.hop, waveform.window
        residual = samples - convolve(waveform.modulate(mean), self.taps)[:count]
        if not silent_start:  # the frame before reaches into these
            residual[: len(self.taps) - 1] = 0
        length = scipy.fft.next_fast_len(count + _PADDING_BLOCKS * size)
        response = scipy.fft.fft(self.taps, length)
        # The echoes that fall past the frame's end are missing, which counts as noise.
        lost = np.abs(self.taps) ** 2 @ np.arange(len(self.taps)) / count
        noise_var = self.noise_var + float(lost) * variance * waveform.density
        weights, noise = diagonal_mmse(response, noise_var, variance * waveform.density)
        cleaned = scipy.fft.ifft(scipy.fft.fft(residual, length) * weights)[:count]

        load = window**2  # the power at each sample of a block, its neighbours' included
        load[: size - hop] += window[hop:] ** 2
        load[hop:] += window[: size - hop] ** 2
        taper = (window / (noise + variance * load)).astype(np.float32)

        def by_subcarrier(spectrum: Array, first: Array, second: Array) -> Array:
            """What a filter with this spectrum passes of each subcarrier, between two windows."""
            lags = np.arange(1 - size, size)
            terms = scipy.fft.ifft(spectrum)[lags] * convolve(first, second[::-1]) / size
            return scipy.fft.fft(terms[size - 1 :] + np.append(0, terms[: size - 1]))

        passed, spread = (weights * response).real, taper * np.sqrt(load)
        gain = by_subcarrier(passed, taper, window)
        power = variance * by_subcarrier(passed**2, spread, spread) + noise_var * by_subcarrier(
            np.abs(weights) ** 2, taper, taper
        )
        error = np.maximum(
            power.real / np.abs(gain) ** 2 - variance,
            _LEAST_ERROR_SHARE * self.noise_var / np.abs(response).max() ** 2,
        )
        return mean + waveform.correlate(cleaned, taper) / gain.astype(np.complex64), np.tile(
            error.astype(np.float32), len(mean)
        )
