"""Finds long patterns of known symbols, at any of many frequencies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..conventions import Array
from .front_end import FrontEnd
from .tuning import Tuning

#: The symbols in one search, at two samples each.
SPAN = 4096
#: Frequencies are this many cycles per pattern apart, which loses 2 dB at worst.
_SPACING = 0.7
#: Magnitudes are limited to this many times the one that a fifth of them exceed.
_PEAK = 1.7


class Hit(NamedTuple):
    """The best match of one pattern."""

    #: Symbol 0 is the pattern's first, by its strongest path.
    tuning: Tuning
    #: In noise, each start and frequency gives an exponential variable of mean 1.
    score: float
    #: The share of the power that the pattern explains.
    share: float


def limited(samples: Array) -> Array:
    """With crashes cut down to a level that the signal's own peaks hardly reach."""
    size = np.abs(samples)
    most = _PEAK * np.quantile(size, 0.8)
    return samples * (most / np.maximum(size, most)) if most > 0 else samples


class PatternSearch:
    """`patterns` are symbols by name, with 0 where they are not known. The carrier may be off by
    `max_offset` cycles per symbol."""

    def __init__(self, patterns: Mapping[str, Array], max_offset: float) -> None:
        self._patterns = dict(patterns)
        #: The symbols at which a pattern can start and lie whole within a search.
        self.starts = SPAN - max(map(len, patterns.values()))
        self._spectra = {}
        for name, symbols in patterns.items():
            spaced = np.zeros(2 * SPAN, np.complex64)
            spaced[: 2 * len(symbols) : 2] = symbols / np.linalg.norm(symbols)
            step = max(round(_SPACING * SPAN / len(symbols)), 1)
            reach = int(np.ceil(max_offset * SPAN / step - 0.5))
            self._spectra[name] = (
                scipy.fft.fft(spaced).conj(),
                scipy.fft.rfft(1.0 * (spaced != 0)).conj(),
                step * np.arange(-reach, reach + 1),
            )

    def find(self, front: FrontEnd, near: Tuning) -> dict[str, Hit]:
        """Each pattern's best match from symbol 0 of `near` on."""
        heard = limited(front.read(near, 0, SPAN, 2))
        power = np.abs(heard).astype(float) ** 2
        if not 0 < (mean := power.mean()) < np.inf:
            return {}
        heard, power = heard / np.float32(np.sqrt(mean)), scipy.fft.rfft(power / mean)
        shifted = sliding_window_view(np.tile(scipy.fft.fft(heard), 2), 2 * SPAN)
        hits = {}
        for name, (spectrum, mask, shifts) in self._spectra.items():
            rows = shifted[shifts % (2 * SPAN)]
            rows *= spectrum
            match = np.abs(scipy.fft.ifft(rows, overwrite_x=True)[:, : 2 * self.starts])
            known = np.count_nonzero(self._patterns[name])
            # The floor keeps rounding errors beside a loud signal from matching.
            shares = match.max(0) ** 2 / (
                scipy.fft.irfft(power * mask)[: 2 * self.starts] + 1e-3 * known
            )
            start = int(np.argmax(shares))
            coarse = shifts[np.argmax(match[:, start])] / SPAN
            tuning = near.from_symbol(start / 2)
            frequency = tuning.frequency + _finer(heard[start::2], self._patterns[name], coarse)
            score = -(known - 1) * np.log1p(-min(shares[start], 0.999))
            hits[name] = Hit(replace(tuning, frequency=frequency), score, shares[start])
        return hits


def _finer(heard: Array, pattern: Array, coarse: float) -> float:
    frequencies = coarse + np.linspace(-_SPACING, _SPACING, 29) / len(pattern)
    turns = np.exp(-2j * np.pi * frequencies[:, None] * np.arange(len(pattern)))
    sums = np.sum(turns * (heard[: len(pattern)] * pattern.conj()), 1)
    return float(frequencies[np.argmax(np.abs(sums))])
