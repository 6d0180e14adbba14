"""What a stream holds, whatever was expected in it: its level, tones, and the strongest signal."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ..conventions import Array
from ..equalizers.linear_estimators import silence_unusable

#: Samples that are judged together, and the bins of their spectrum.
_PIECE, _BINS = 1 << 17, 2048
_WINDOW = np.blackman(_BINS).astype(np.float32)
#: A mean of fewer spectra is too rough to show a band.
_FEWEST_ROWS = 6
#: A tone fills so many bins to either side of its own, and is compared with the median of so many.
_TONE_REACH, _NEIGHBOURS = 3, 17
#: A tone's bin has at least this many times the power of its neighbours.
_TONE_RATIO = 20
#: A sample of this magnitude has met a converter's limit, or nearly. One above the second cannot
#: have come from a converter whose full scale is 1.
_FULL_SCALE, _BEYOND_FULL_SCALE = 0.98, 1.5
#: The noise floor is this quantile of the spectrum.
_FLOOR_QUANTILE = 0.1
#: The window spreads less than this share of a tone's power to bins far from it.
_LEAKAGE = 1e-6
#: A signal's band is where the spectrum is so many times the floor, and this share of its peak.
_ABOVE_FLOOR, _BELOW_PEAK = 1.8, 0.02
#: A gap narrower than this share of a band is taken for an echo's notch.
_NOTCH_SHARE = 0.5
#: The symbol rate is sought between these shares of the band's width.
_RATE_SHARES = 0.5, 1.6
#: The line at the symbol rate has so many times the median power around it. Noise does that in one
#: bin of 2^30.
_LINE_RATIO, _LINE_NEIGHBOURS = 30, 256


class Tone(NamedTuple):
    #: In cycles per sample.
    frequency: float
    #: Its share of the power.
    share: float


class Signal(NamedTuple):
    #: All in cycles per sample. The symbol rate is None if the signal shows none.
    centre: float
    width: float
    symbol_rate: float | None


def _spectrum(samples: Array) -> Array:
    """The power in each bin, lowest frequency first."""
    rows = samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS)
    power = np.mean(np.abs(scipy.fft.fft(rows * _WINDOW)).astype(float) ** 2, 0)
    return np.fft.fftshift(power) / (_BINS * np.sum(_WINDOW**2))


def _without_tones(spectrum: Array) -> Array:
    return scipy.ndimage.median_filter(spectrum, _NEIGHBOURS, mode="wrap")


def _loud_part(samples: Array) -> Array:
    """Without the quiet before and after a burst."""
    rows = samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS)
    powers = np.square(np.abs(rows), dtype=float).mean(1)
    loud = np.flatnonzero(powers >= (powers.min() + powers.max()) / 2)
    is_long_enough = loud[-1] - loud[0] >= _FEWEST_ROWS
    return rows[loud[0] : loud[-1] + 1].ravel() if is_long_enough else samples


def _band(spectrum: Array) -> tuple[int, int] | None:
    """The first bin of the strongest band, and the one after its last."""
    smooth = scipy.ndimage.uniform_filter1d(_without_tones(spectrum), _NEIGHBOURS // 2)
    floor = max(np.quantile(smooth, _FLOOR_QUANTILE), _LEAKAGE * spectrum.max())
    labels, _ = scipy.ndimage.label(smooth > max(_ABOVE_FLOOR * floor, _BELOW_PEAK * smooth.max()))
    runs = [run for (run,) in scipy.ndimage.find_objects(labels)]
    if not runs:
        return None
    strongest = max(runs, key=lambda run: smooth[run].sum())
    first, end = strongest.start, strongest.stop
    for run in sorted(runs, key=lambda run: abs(run.start - strongest.start)):
        if max(run.start - end, first - run.stop) < _NOTCH_SHARE * (end - first):
            first, end = min(first, run.start), max(end, run.stop)
    return (first, end) if end - first > _NEIGHBOURS else None


def _symbol_rate(samples: Array, centre: float, width: float) -> float | None:
    """The power of a stream of pulses has a line at their rate."""
    frequencies = scipy.fft.fftfreq(len(samples))
    whole, coarse = scipy.fft.fft(samples), _spectrum(samples)
    is_tone = scipy.ndimage.maximum_filter1d(
        coarse > _TONE_RATIO * _without_tones(coarse), 2 * _TONE_REACH + 1
    )
    bins = np.round((frequencies + 0.5) * _BINS).astype(int) % _BINS
    # The line comes from the band's skirts, which lie partly under the noise.
    whole[is_tone[bins] | (np.abs(frequencies - centre) > 0.7 * width)] = 0
    # At twice the sample rate, for the power is twice as wide as the signal.
    doubled = scipy.fft.ifft(scipy.fft.fftshift(whole), 2 * len(samples))
    lines = np.abs(scipy.fft.rfft(np.abs(doubled).astype(float) ** 2)) ** 2
    first, end = (round(share * width * len(samples)) for share in _RATE_SHARES)
    if not (sought := lines[first:end]).size:
        return None
    peak = first + int(np.argmax(sought))
    around = lines[max(peak - _LINE_NEIGHBOURS, 0) : peak + _LINE_NEIGHBOURS]
    return peak / len(samples) if lines[peak] > _LINE_RATIO * np.median(around) else None


class Survey:
    """Takes one channel of a stream. Bursts may be rare, so it judges the loudest piece of it."""

    def __init__(self) -> None:
        self.length = 0
        self._energy = self._peak = 0.0
        self._pending: list[Array] = []
        self._loudest, self._loudest_energy = np.empty(0, np.complex64), -1.0
        self._summed_spectra, self._summed_length = np.zeros(_BINS), 0

    def add(self, samples: Array) -> None:
        self._pending.append(np.array(silence_unusable(np.ascontiguousarray(samples))))
        if sum(map(len, self._pending)) >= _PIECE:
            self.flush()

    def flush(self) -> None:
        """Judges the samples that do not yet fill a piece. Call it before asking for results."""
        if not self._pending:
            return
        piece, self._pending = np.concatenate(self._pending), []
        magnitudes = np.abs(piece)
        energy = float(np.square(magnitudes, dtype=float).sum())
        self.length, self._energy = self.length + len(piece), self._energy + energy
        self._peak = max(self._peak, float(magnitudes.max(initial=0)))
        if energy > self._loudest_energy:
            self._loudest, self._loudest_energy = piece, energy
        if len(piece) >= _BINS:
            self._summed_spectra += _spectrum(piece) * len(piece)
            self._summed_length += len(piece)

    def levels_db(self) -> tuple[float, float] | None:
        """The mean power and the loudest piece's, against a magnitude of 1. None in silence."""
        if not self._energy:
            return None
        mean, loudest = self._energy / self.length, self._loudest_energy / len(self._loudest)
        return 10 * math.log10(mean), 10 * math.log10(loudest)

    def clipped_share(self) -> float:
        """Of the loudest piece. By magnitude, so that a shift in frequency does not hide it."""
        if not _FULL_SCALE <= self._peak <= _BEYOND_FULL_SCALE:
            return 0.0
        return float(np.mean(np.abs(self._loudest) >= _FULL_SCALE))

    def spectra(self) -> tuple[Array, Array, Array] | None:
        """Each bin's frequency in cycles per sample, its mean power, and that in the loudest piece.
        None for a stream that is silent or too short."""
        if len(self._loudest) < _BINS or not self._energy:
            return None
        frequencies = np.arange(_BINS) / _BINS - 0.5
        return frequencies, self._summed_spectra / self._summed_length, _spectrum(self._loudest)

    def strongest_tone(self) -> Tone | None:
        if (spectra := self.spectra()) is None:
            return None
        frequencies, _, spectrum = spectra
        rest = _without_tones(spectrum)
        excess = np.where(spectrum > _TONE_RATIO * rest, spectrum - rest, 0)
        if not excess.any():
            return None
        peak, steps = int(np.argmax(excess)), np.arange(-_TONE_REACH, _TONE_REACH + 1)
        powers = np.maximum((spectrum - rest).take(peak + steps, mode="wrap"), 0)
        frequency = frequencies[peak] + np.average(steps, weights=powers) / _BINS
        return Tone(float(frequency), float(powers.sum() / spectrum.sum()))

    def strongest_signal(self) -> Signal | None:
        if self.spectra() is None:
            return None
        samples = _loud_part(self._loudest)
        if (band := _band(_spectrum(samples))) is None:
            return None
        first, end = band
        centre, width = (first + end - 1) / 2 / _BINS - 0.5, (end - first) / _BINS
        return Signal(centre, width, _symbol_rate(samples, centre, width))
