"""The training rule for a room: its long response, its coloured noise, and the recorder's gain."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..conventions import Array
from ..equalizers.spectral import SpectralEqualizer
from .base import Rule
from .frame import Frame
from .long_response import Excitation, LongResponse

#: The noise's spectrum has so many bins, and keeps this share of its past at each frame.
_NOISE_BINS, _NOISE_MEMORY = 128, 0.5
#: Added to every bin, as a share of the mean noise and of the signal: a stereo file's channels may
#: be equal, or one of them silent.
_NOISE_LOADING, _LEAST_NOISE = 0.02, 1e-4
#: The gain is smoothed over so many symbols, and expected to stray from 1 with this variance.
_GAIN_SPAN, _GAIN_VARIANCE = 400, 0.05
_LEAST_GAIN = 0.1


def noise_spectrum(noise: Array) -> Array:
    """(branches, samples) to a (frequencies, branches, branches) covariance, by Welch's method."""
    window = np.hanning(_NOISE_BINS + 2)[1:-1].astype(np.float32)
    pieces = sliding_window_view(noise, _NOISE_BINS, 1)[:, :: _NOISE_BINS // 2]
    spectra = scipy.fft.fft(pieces * window)
    found = np.einsum("apf,bpf->fab", spectra, spectra.conj()) / (pieces.shape[1] * window @ window)
    loading = _NOISE_LOADING * np.mean(np.abs(noise) ** 2) + _LEAST_NOISE
    return found + loading * np.eye(len(noise))


def common_gain(heard: Array, expected: Array) -> Array:
    """(samples,): the slow complex gain by which all the (branches, samples) differ."""
    left = heard - expected
    cross = uniform_filter1d((left * expected.conj()).sum(0), _GAIN_SPAN)
    energy = uniform_filter1d((np.abs(expected) ** 2).sum(0), _GAIN_SPAN)
    ridge = np.mean(np.abs(left) ** 2) / (_GAIN_SPAN * _GAIN_VARIANCE) + _LEAST_NOISE
    gain = 1 + cross / (energy + ridge)
    return np.where(np.abs(gain) > _LEAST_GAIN, gain, _LEAST_GAIN).astype(np.complex64)


class RoomRule(Rule):
    """Follows one burst from its preamble on. Each frame's window must start with the frame, just
    after the symbols that the rule has seen. Samples should have a power near 1.

    Args:
        response: As the preamble showed it.
        noise: (branches, samples) that the preamble's fit left.
        sent: The symbols so far: at least as many as there are taps.
    """

    def __init__(self, response: LongResponse, noise: Array, sent: Array) -> None:
        self.response, self.tap_count = response, response.taps.shape[1]
        self._noise, self._past = noise_spectrum(noise), sent[1 - self.tap_count :]
        #: The common gain over the last frame.
        self.gain = np.ones(0, np.complex64)

    def use(self, equalizer: SpectralEqualizer, scale: float = 1.0) -> None:
        """The next frames are for this equalizer, and sent as its points times `scale`."""
        self._spectral, self._scale = equalizer, np.float32(scale)

    def skip(self, sent: Array) -> None:
        """Passes over known symbols."""
        self._past = np.concatenate([self._past, sent])[1 - self.tap_count :]

    def begin(self, frame: Frame) -> None:
        self._tune(frame, self.response, np.ones(len(frame.samples), np.complex64))

    def refine(self, frame: Frame) -> None:
        response, gain, _, _ = self._fit(frame)
        self._tune(frame, response, np.pad(gain, (0, len(frame.samples) - len(gain)), "edge"))

    def learn(self, frame: Frame) -> None:
        self.response, self.gain, left, symbols = self._fit(frame)
        if frame.ok and frame.end >= _NOISE_BINS:
            self._noise = _NOISE_MEMORY * self._noise + (1 - _NOISE_MEMORY) * noise_spectrum(left)
        self.skip(symbols)

    def _fit(self, frame: Frame) -> tuple[LongResponse, Array, Array, Array]:
        """The new response, the gain, what the old response left, and the frame's symbols."""
        symbols = frame.soft_symbols()[0][: frame.end] * self._scale
        sent = Excitation(np.concatenate([self._past, symbols]), self.tap_count)
        heard, expected = frame.samples[: frame.end].T, sent.through(self.response.taps)
        gain = common_gain(heard, expected)
        left = heard / gain - expected
        return self.response.updated(sent, left), gain, left, symbols

    def _tune(self, frame: Frame, response: LongResponse, gain: Array) -> None:
        earlier = Excitation(np.pad(self._past, (0, len(gain))), self.tap_count)
        self._spectral.set_response(
            response.taps * self._scale,
            self._noise,
            gain,
            earlier.through(response.taps),
            frame.end,
        )
