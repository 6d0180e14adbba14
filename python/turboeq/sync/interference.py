"""Takes a DC offset, steady tones and impulses out of a stream of complex samples."""

import numpy as np
import scipy.fft

from .. import checks
from ..conventions import Array, kernels
from ..equalizers.linear_estimators import silence_unusable
from .tones import (
    ROUNDING,
    Tones,
    find_impulses,
    find_tones,
    follow_tones,
    may_have_impulses,
    may_have_tones,
)

#: Tones are fitted to segments of this many symbols. Each takes 1.5 symbols' worth of signal along.
_SEGMENT = 1024
#: A tone that starts or ends within a segment spoils one of this many blocks of it.
_BLOCKS = 16
#: A block takes a neighbouring segment's tones, or none, if that leaves less than this share of the
#: power that its own segment's leave.
_CLEARLY_BETTER = 0.85
#: An impulse is judged against the level in runs of this many symbols.
_RUN = 32


class InterferenceCleaner:
    """Subtracts a DC offset and up to 8 steady tones, and sets impulses to exactly 0.

    Output sample n is input sample n, whatever the sizes of the pieces pushed. It comes out up to
    2,048 symbols late. Samples with nothing to remove pass unchanged, and so do zeros; NaN and
    infinity become 0. A tone must last for about 2,000 symbols, and is removed from about 8 dB
    below the signal upwards.

    Args:
        samples_per_symbol: The sample rate over the wanted signal's bandwidth, from 1 up.
    """

    def __init__(self, samples_per_symbol: float) -> None:
        rate = checks.number("samples_per_symbol", samples_per_symbol, 1, 4096)
        self._run = scipy.fft.next_fast_len(round(_RUN * rate))
        self._segment = self._run * _SEGMENT // _RUN
        self._block = self._segment // _BLOCKS
        self.restart()

    def restart(self) -> None:
        """Forgets the stream."""
        #: The input from sample `_first` on, and how many samples have come out.
        self._held, self._first, self._done = np.empty(0, np.complex64), 0, 0
        #: By segment number: the tones of those that have any, and those that may have impulses.
        self._tones: dict[int, Tones] = {}
        self._peaky: set[int] = set()
        #: Those whose tones are the same as in the segment before.
        self._steady: set[int] = set()
        self._examined = 0
        #: The tones of the last whole segment, or None; and how many samples have been blanked.
        self.tones: Tones | None = None
        self.blanked = 0

    def push(self, samples: Array) -> Array:
        """Takes the next 1-D complex64 samples, and returns those that are now finished."""
        self._held = np.concatenate([self._held, silence_unusable(samples)])
        size, start = self._segment, self._examined
        whole = (self._first + len(self._held)) // size
        if whole == start:
            return self._held[:0]
        self._examine(self._slice(start * size, whole * size).reshape(-1, size), start)
        self._examined, self.tones = whole, self._tones.get(whole - 1)
        end = (whole - 1) * size
        cleaned, blanked = self._cleaned(end, self._tones, self._peaky)
        self.blanked += blanked
        keep = max(end - self._block, 0)
        self._held, self._first, self._done = self._held[keep - self._first :], keep, end
        self._tones = {n: tones for n, tones in self._tones.items() if n >= whole - 2}
        self._peaky = {n for n in self._peaky if n >= whole - 1}
        self._steady = {n for n in self._steady if n >= whole - 1}
        return cleaned

    def peek(self) -> Array:
        """The samples that are not finished yet, cleaned as well as is possible so far. They will
        come out again."""
        end, last = self._first + len(self._held), self._examined
        tones, peaky = self._tones, self._peaky
        if rest := end - last * self._segment:
            if self.tones:
                tones = self._with_last_tones()
            if may_have_impulses(self._held[None, -rest:])[0]:
                peaky = peaky | {last}
        return self._cleaned(end, tones, peaky)[0]

    def flush(self) -> Array:
        """Returns the rest at the end of the stream, and starts afresh."""
        tones, peaky = self._with_last_tones(), self._peaky | {self._examined}
        cleaned, _ = self._cleaned(self._first + len(self._held), tones, peaky)
        self.restart()
        return cleaned

    def _slice(self, first: int, end: int) -> Array:
        return self._held[first - self._first : end - self._first]

    def _with_last_tones(self) -> dict[int, Tones]:
        """The unfinished segment gets the tones of the last samples, if those are enough."""
        last = self._held[-self._segment :]
        if len(last) < self._segment // 2:
            return self._tones
        segment = last, self._first + len(self._held) - len(last), self._run
        followed = self.tones and follow_tones(*segment, self.tones)
        found = followed[0] if followed else find_tones(*segment)
        return {**self._tones, self._examined: found} if found else self._tones

    def _examine(self, segments: Array, first: int) -> None:
        self._peaky.update((first + np.flatnonzero(may_have_impulses(segments))).tolist())
        for number, is_suspect in enumerate(may_have_tones(segments).tolist(), first):
            if not (earlier := self._tones.get(number - 1)) and not is_suspect:
                continue
            segment = segments[number - first], number * self._segment, self._run
            if earlier and (followed := follow_tones(*segment, earlier)):
                self._tones[number], has_impulses = followed
                self._steady.add(number)
                self._peaky.update([number] * has_impulses)
            elif found := find_tones(*segment):
                self._tones[number] = found

    def _cleaned(self, end: int, tones: dict[int, Tones], peaky: set[int]) -> tuple[Array, int]:
        """The output from where it stands to `end`, and how many samples of it were blanked."""
        size, raw = self._segment, self._slice(self._done, end)
        cleaned, blanked = raw, 0
        touched = peaky | {number + side for number in tones for side in (-1, 0, 1)}
        for number in touched.intersection(range(self._done // size, -(-end // size))):
            start, stop = number * size, min((number + 1) * size, end)
            own, others = tones.get(number), [tones.get(number + side) for side in (-1, 1)]
            is_steady = {number, number + 1} <= self._steady
            # A block more on either side shows whether a loud end is the edge of a signal.
            first = max(start - self._block, 0)
            samples = heard = self._slice(first, stop + self._block)
            if own and is_steady:
                samples = (heard - own.at(first, len(heard))) * (heard != 0)
            elif own or any(others):
                samples = self._without_tones(heard, first, [own, None, *filter(None, others)])
            inside = slice(start - first, stop - first)
            result = samples[inside]
            if own and kernels.mean_power(result, 0, len(result)) < ROUNDING * own.power():
                result = np.zeros_like(result)
            elif number in peaky or not is_steady:
                impulses = find_impulses(samples, self._run)[inside]
                if count := int(np.count_nonzero(impulses)):
                    result, blanked = result * ~impulses, blanked + count
                elif samples is heard:
                    continue
            cleaned = raw.copy() if cleaned is raw else cleaned
            cleaned[start - self._done : stop - self._done] = result
        return cleaned, blanked

    def _without_tones(self, samples: Array, first: int, choices: list[Tones | None]) -> Array:
        """Each block less the first of the choices, unless another is clearly better there."""
        count = len(samples)
        left = np.array([samples - each.at(first, count) if each else samples for each in choices])
        left *= samples != 0
        # Magnitudes, so that an impulse does not decide.
        sizes = np.add.reduceat(np.abs(left), np.arange(0, count, self._block), 1)
        sizes[0] *= _CLEARLY_BETTER**0.5
        return left[np.repeat(np.argmin(sizes, 0), self._block)[:count], np.arange(count)]
