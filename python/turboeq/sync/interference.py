"""Takes a DC offset, steady tones and impulses out of a stream of complex samples."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import checks
from ..conventions import Array, kernels
from ..equalizers.linear_estimators import silence_unusable
from ..training.common_phase import unit_phasors

MOST_TONES = 8
#: Tones are fitted to segments of this many symbols. Each takes 1.5 symbols' worth of signal along.
_SEGMENT = 1024
#: A tone that starts or ends within a segment spoils one of this many blocks of it.
_BLOCKS = 16
#: A first look at a quarter of each segment decides whether it needs a fit: one line must hold this
#: share of the power. A signal's own strongest holds about 0.04, with an equal echo.
_GLANCE, _SUSPECT_SHARE = 4, 0.075
#: A tone holds at least this share of the power that stronger ones leave, and stands this far above
#: the median of so many lines around it. A weaker one does less harm than the usual noise.
_LEAST_SHARE, _PROMINENCE, _NEIGHBOURS = 0.03, 30, 128
#: Two tones differ by at least this many cycles in a segment.
_CLOSEST = 1.0
#: A tone's amplitude in each quarter of a segment is within this share of the mean. The lines of
#: a preamble that repeats itself end with that preamble.
_QUARTERS, _UNSTEADY = 4, 0.6
#: A block takes a neighbouring segment's tones, or none, if that leaves less than this share of the
#: power that its own segment's leave.
_CLEARLY_BETTER = 0.85
#: The level is the median power in runs of this many symbols. A Gaussian sample's power exceeds
#: this many times the median once in a million.
_RUN, _IMPULSE = 32, 20
#: A segment is searched for impulses if I or Q somewhere has this many times the mean power.
_SUSPECT_PEAK = 12


class Tones(NamedTuple):
    """Frequencies in cycles per sample, and complex amplitudes at the stream's sample `origin`."""

    frequencies: Array
    amplitudes: Array
    origin: int

    def at(self, first: int, count: int) -> Array:
        return self.amplitudes @ _waves(self.frequencies, first - self.origin, count)


def _waves(frequencies: Array, first: int, count: int) -> Array:
    """(tones, count) unit phasors."""
    cycles = np.outer(frequencies, np.arange(first, first + count))
    cycles -= np.rint(cycles)
    return unit_phasors(2 * np.pi * cycles.ravel()).reshape(cycles.shape)


def _power(samples: Array) -> Array:
    return samples.real**2 + samples.imag**2


def _impulses(samples: Array, run: int) -> Array:
    """Which samples are far above those around them."""
    power = _power(samples)
    runs = np.pad(power, (0, -len(power) % run), "symmetric").reshape(-1, run)
    some = runs[:, :: max(run // _RUN, 1)]
    middle = some.shape[1] // 2
    level = np.partition(some, middle)[:, middle]
    # The loudest neighbour counts, so that the edge of a signal is no impulse.
    near = level.copy()
    near[1:] = np.maximum(near[1:], level[:-1])
    near[:-1] = np.maximum(near[:-1], level[1:])
    return (runs > _IMPULSE * near[:, None]).ravel()[: len(power)]


def _strongest_line(samples: Array) -> float | None:
    """Its frequency, if it is strong enough to be a tone."""
    size = scipy.fft.next_fast_len(2 * len(samples))
    lines = np.abs(scipy.fft.fft(samples, size)).astype(float)
    peak = int(np.argmax(lines))
    around = lines.take(np.arange(peak - _NEIGHBOURS, peak + _NEIGHBOURS + 1), mode="wrap")
    whole = kernels.mean_power(samples, 0, len(samples)) * len(samples) ** 2
    if lines[peak] ** 2 <= max(_LEAST_SHARE * whole, _PROMINENCE * np.median(around) ** 2):
        return None
    before, top, after = around[_NEIGHBOURS - 1 : _NEIGHBOURS + 2]
    return (
        float((peak + (after - before) / (4 * top - 2 * (before + after))) / size + 0.5) % 1 - 0.5
    )


def _polish(samples: Array, heard: Array, frequencies: Array) -> tuple[Array, Array, Array]:
    """Newton's steps towards the least-squares tones in the samples that were `heard`. Returns the
    frequencies, the amplitudes at the middle sample, and each tone's (tones, samples) phasors."""
    count, first = len(samples), -(len(samples) // 2)
    times = np.arange(first, first + count, dtype=np.float32) / count
    for steps_left in (2, 1, 0):
        waves = _waves(frequencies, first, count) * heard
        basis = np.vstack([waves, waves * times]) if steps_left else waves
        adjoint = basis.conj()
        gram = (adjoint @ basis.T).astype(complex) + 1e-7 * count * np.eye(len(basis))
        amplitudes, slopes = np.split(np.linalg.solve(gram, adjoint @ samples), [len(waves)])
        if steps_left:
            turn = np.imag(slopes * amplitudes.conj()) / (np.abs(amplitudes) ** 2 + 1e-60)
            frequencies = frequencies + np.clip(turn, -1, 1) / (2 * np.pi * count)
    return frequencies, amplitudes.astype(np.complex64), waves


def find_tones(samples: Array, first: int, run: int) -> Tones | None:
    """The steady tones in samples that start at number `first`, or None. Impulses are judged in
    runs of `run` samples, and left out."""
    frequencies, left, heard = np.empty(0), samples, samples != 0
    for _ in range(MOST_TONES + 2):
        heard = heard & ~_impulses(left, run)
        if (line := _strongest_line(left * heard)) is None:
            break
        # A line on top of a known tone is the error of a fit that impulses have spoiled.
        is_new = (np.abs(frequencies - line) * len(samples) > _CLOSEST).all()
        if is_new and len(frequencies) < MOST_TONES:
            frequencies = np.append(frequencies, line)
        frequencies, amplitudes, waves = _polish(samples, heard, frequencies)
        left = (samples - amplitudes @ waves) * heard
    if not frequencies.size:
        return None
    frequencies, amplitudes, waves = _polish(samples, heard, frequencies)
    quarters = np.arange(_QUARTERS) * len(samples) // _QUARTERS
    missed = np.add.reduceat(waves.conj() * (samples - amplitudes @ waves), quarters, 1)
    steady = np.abs(missed).max(1) * _QUARTERS < _UNSTEADY * np.abs(amplitudes) * heard.sum()
    if not steady.any():
        return None
    return Tones(frequencies[steady], amplitudes[steady], first + len(samples) // 2)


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
        return cleaned

    def peek(self) -> Array:
        """The samples that are not finished yet, cleaned as well as is possible so far. They will
        come out again."""
        end, last = self._first + len(self._held), self._examined
        tones, peaky = self._tones, self._peaky
        if rest := end - last * self._segment:
            if self.tones:
                tones = self._with_last_tones()
            if self._are_peaky(self._held[None, -rest:])[0]:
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
        found = find_tones(last, self._first + len(self._held) - len(last), self._run)
        return {**self._tones, self._examined: found} if found else self._tones

    def _are_peaky(self, rows: Array) -> Array:
        parts = rows.view(np.float32)
        some = parts[:, : max(parts.shape[1] // _GLANCE, 2)]
        power = np.einsum("ij,ij->i", some, some) * (2 / some.shape[1])
        return np.maximum(parts.max(1), -parts.min(1)) ** 2 > _SUSPECT_PEAK * power

    def _examine(self, segments: Array, first: int) -> None:
        self._peaky.update((first + np.flatnonzero(self._are_peaky(segments))).tolist())
        count = self._segment // _GLANCE
        lines = _power(scipy.fft.fft(segments[:, :count]) * np.float32(1 / count))
        suspect = lines.max(1) > _SUSPECT_SHARE * lines.sum(1)
        for number, is_suspect in enumerate(suspect.tolist(), first):
            if (is_suspect or number - 1 in self._tones) and (
                found := find_tones(segments[number - first], number * self._segment, self._run)
            ):
                self._tones[number] = found

    def _cleaned(self, end: int, tones: dict[int, Tones], peaky: set[int]) -> tuple[Array, int]:
        """The output from where it stands to `end`, and how many samples of it were blanked."""
        size, raw = self._segment, self._slice(self._done, end)
        cleaned, blanked = raw, 0
        touched = peaky | {number + side for number in tones for side in (-1, 0, 1)}
        for number in touched.intersection(range(self._done // size, -(-end // size))):
            # A block more on either side shows whether a loud end is the edge of a signal.
            start, stop = number * size, min((number + 1) * size, end)
            first = max(start - self._block, 0)
            samples = self._slice(first, stop + self._block)
            own, others = tones.get(number), [tones.get(number + side) for side in (-1, 1)]
            if own or any(others):
                samples = self._without_tones(samples, first, [own, None, *filter(None, others)])
            inside = slice(start - first, stop - first)
            impulses = _impulses(samples, self._run)[inside]
            if own or any(others) or impulses.any():
                cleaned = raw.copy() if cleaned is raw else cleaned
                cleaned[start - self._done : stop - self._done] = samples[inside] * ~impulses
                blanked += int(np.count_nonzero(impulses))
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
