"""Finds a link's frames, and its carrier, by its pilots."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from ..conventions import Array
from ..link import Link
from .front_end import FrontEnd
from .sounding import best_window, symmetry
from .tuning import Tuning

#: Pilots are correlated in segments worth this many symbols. Fewer would say too little, and more
#: would need a finer search in frequency.
_SHORTEST, _LONGEST = 8, 16
#: Segments in one search. The fewest find 11 pilots per frame at 0 dB.
_LEAST_SEGMENTS, _MOST_SEGMENTS = 8, 16
#: The chance that noise passes, in one whole search: for a place worth trying to decode, and for
#: one that is beyond doubt. And the same for a place that is known already.
_WORTH_TRYING, _BEYOND_DOUBT, _STILL_THERE = 3e-3, 1e-10, 1e-4
#: The strongest so many paths are added up, for each of these numbers.
_PATH_COUNTS = np.array([1, 2, 4])
#: Pilots that repeat show the frequency only up to one cycle per repetition. So many of those
#: aliases are tried, if they have at least this share of the best one's power.
_MOST_ALIASES, _ALIAS_SHARE = 8, 0.5
#: Of aliases that are alike, the one nearest to 0 is likeliest. The farthest loses this share.
_FAR_DISCOUNT = 0.1
#: A carrier line counts from this many times the usual power.
_LINE = 8


class Candidate(NamedTuple):
    """Where a frame may start: symbol 0 of the tuning."""

    tuning: Tuning
    #: That frame's number in the pilots' cycle.
    cycle_index: int = 0
    #: Whether the signal is there beyond doubt, even if nothing decodes.
    is_sure: bool = False
    #: Samples that are believed to have been sent, and the symbol at which they start.
    training: Array | None = None
    training_at: int = 0


def _segments(energy: Array) -> list[Array]:
    """Groups the places of known samples, which have this energy in symbols."""
    (known,) = np.nonzero(energy > 1e-3 * energy.max())
    groups, short = [], np.empty(0, int)
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        short = np.concatenate([short, run])
        if (total := energy[short].sum()) > _SHORTEST - 0.5:
            groups += np.array_split(short, math.ceil(total / _LONGEST - 0.01))
            short = short[:0]
    return groups


def _threshold(terms: Array | int, chance: float | Array) -> Array:
    """What a sum of so many exponential variables of mean 1 passes with this chance."""
    return scipy.special.gammainccinv(terms, chance)


class PilotSearch:
    """Looks for frames whose paths lie within `tap_count` symbols, on a carrier that is up to
    `max_offset` cycles per symbol off. It is blind to gain, and to a tone."""

    def __init__(self, link: Link, tap_count: int, max_offset: float) -> None:
        self._length, self._tap_count = link.frame_length, tap_count
        #: (cycle, frame_length): the samples that the pilots alone give.
        self._known = link.known_samples()
        self._symmetry = 0 if link.waveform else symmetry(link.constellation.points)
        energy = np.mean(np.abs(self._known) ** 2, 0) / link.constellation.energy
        if not link.waveform:  # which pilots are weak points of the constellation is chance
            energy = (energy > 0).astype(float)
        for frames in itertools.count(1):
            if len(segments := _segments(np.tile(energy, frames))) >= _LEAST_SEGMENTS:
                break
        #: The frames that one search looks at, and the symbols that it needs for all their starts.
        self.frames = max(frames, 2)
        self.span = (self.frames + 1) * self._length + 3 * tap_count
        #: How far to go on after a search that found nothing.
        self.hop = max(self.frames // 2, 1) * self._length
        self._places = segments[:_MOST_SEGMENTS]
        spacing = 0.5 / max(places[-1] - places[0] + 1 for places in self._places)
        self._frequencies = spacing * np.arange(
            -(n := math.ceil(max_offset / spacing - 0.5)), n + 1
        )
        self._spacing = spacing
        cycle = np.arange(len(self._known))[:, None]
        #: For each segment, (cycle, samples): its pilots, scaled to unit energy.
        self._pilots = []
        for places in self._places:
            frame, place = np.divmod(places, self._length)
            values = self._known[(cycle + frame) % len(cycle), place]
            self._pilots.append(values / np.linalg.norm(values, axis=1, keepdims=True))

    def _scores(self, symbols: Array, starts: int, indices: Array, frequencies: Array) -> Array:
        """(starts, indices, frequencies). In noise each is a sum of one exponential variable of
        mean 1 for each segment, whatever the gain does."""
        windows = sliding_window_view(symbols, starts)
        total = np.zeros((starts, len(indices) * len(frequencies)), np.float32)
        for places, pilots in zip(self._places, self._pilots, strict=True):
            heard = windows[places].T
            turns = np.exp(2j * np.pi * frequencies[:, None] * (places - places[0]))
            expected = (pilots[indices, None] * turns).reshape(-1, len(places)).astype(np.complex64)
            match = np.abs(heard @ expected.conj().T)
            energy = np.sum(heard.real**2 + heard.imag**2, 1, keepdims=True) * 1.0001 + 1e-36
            total -= np.float32(len(places) - 1) * np.log(1 - match * match / energy)
        return total.reshape(starts, len(indices), len(frequencies))

    def _passes(self, scores: Array, chance: float) -> bool:
        """Whether the strongest paths among these lags are more than noise."""
        counts = _PATH_COUNTS[len(scores) >= _PATH_COUNTS]
        sums = np.cumsum(np.sort(scores)[::-1])[counts - 1]
        choices = scipy.special.comb(len(scores), counts) * len(counts)
        return bool((sums > _threshold(counts * len(self._places), chance / choices)).any())

    def _without_tones(self, scores: Array) -> Array:
        """A tone raises the scores of all starts alike."""
        return scores / max(float(np.median(scores)) / len(self._places), 1)

    def is_there(self, front: FrontEnd, candidate: Candidate) -> bool:
        """Whether the pilots are still where a tuning that has been following them says."""
        symbols = front.read(candidate.tuning, 0, self.span)
        starts = max(min(self._length, 8 * self._tap_count), self._tap_count)
        scores = self._scores(
            symbols, starts, np.array([candidate.cycle_index]), np.zeros(1)
        ).ravel()
        return self._passes(self._without_tones(scores)[: self._tap_count], _STILL_THERE)

    def find(self, front: FrontEnd, near: Tuning) -> list[Candidate]:
        """The likeliest first frames from symbol 0 of `near` on, the best first."""
        phases, taps = 1 if front.rate == 1 else 2, self._tap_count
        # The lags around a peak must be there too, so there are more starts than are searched.
        starts, indices = self._length + 2 * taps, np.arange(len(self._known))
        rows = front.read(near, -taps // 2, self.span, phases).reshape(-1, phases).T
        scores = np.array([self._scores(row, starts, indices, self._frequencies) for row in rows])
        searched = scores[:, taps:-taps]
        phase, start, index, step = np.unravel_index(np.argmax(searched), searched.shape)
        around = self._without_tones(scores[phase, :, index, step])[start : start + 2 * taps + 1]
        if not self._passes(around, _WORTH_TRYING * len(around) / searched.size):
            return []
        is_sure = self._passes(around, _BEYOND_DOUBT * len(around) / searched.size)
        excess = np.maximum(around - len(self._places), 0)
        lag, _ = best_window(excess**2, taps)
        found = near.from_symbol(-taps // 2 + start + lag + phase / phases)
        frequencies = self._aliases(front, found, int(index), excess[lag : lag + taps])
        return [
            Candidate(replace(found, frequency=found.frequency + each), int(index), is_sure)
            for each in frequencies
        ]

    def _aliases(self, front: FrontEnd, tuning: Tuning, index: int, strength: Array) -> list[float]:
        """The frequencies at which all pilots add up, the best first."""
        known = self._known[(index + np.arange(self.frames)) % len(self._known)].ravel()
        heard = front.read(tuning, 0, len(known) + len(strength))
        (lags,) = np.nonzero(strength >= 0.2 * strength.max())
        size = scipy.fft.next_fast_len(8 * len(known))
        spectra = scipy.fft.fft(sliding_window_view(heard, len(known))[lags] * known.conj(), size)
        reach = min(math.ceil((self._frequencies[-1] + self._spacing) * size), size // 2)
        bins = np.arange(-reach, reach + 1)
        # The paths are fitted together. One by one, each would bias the others' frequency.
        matches = spectra[:, bins] * np.exp(-2j * np.pi * lags[:, None] * bins / size)
        pilots = np.array([np.roll(known, lag) for lag in lags])
        overlaps = np.einsum("in,jn->ij", pilots.conj(), pilots)
        whitening = np.linalg.inv(overlaps / overlaps[0, 0] + 0.01 * np.eye(len(lags)))
        power = np.einsum("ib,ij,jb->b", matches.conj(), whitening, matches).real
        power *= 1 - _FAR_DISCOUNT * np.abs(bins) / reach
        (peaks,) = np.nonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
        peaks = peaks[power[peaks] >= _ALIAS_SHARE * power.max()]
        worth = power[peaks]
        if len(peaks) > _MOST_ALIASES and self._symmetry:
            worth = worth * np.maximum(self._lines(heard, bins[peaks], size) / _LINE, 1)
        return (bins[peaks[np.argsort(-worth)[:_MOST_ALIASES]]] / size).tolist()

    def _lines(self, heard: Array, bins: Array, size: int) -> Array:
        """The power of the data's own carrier line near these bins, over the usual power. Between
        the pilots of long frames, it tells aliases apart that they cannot."""
        raised = (heard / (np.abs(heard).mean() + 1e-30)) ** self._symmetry
        spectrum = np.abs(scipy.fft.fft(raised, size)).astype(float) ** 2
        near = self._symmetry * bins[:, None] + np.arange(-8, 9)
        return spectrum.take(near, mode="wrap").max(1) / (spectrum.mean() + 1e-60)
