"""Finds steady tones and impulses in one segment of complex samples."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..conventions import Array, kernels

MOST_TONES = 8
#: A first look takes one part in this many of a segment. It suspects a tone if one line holds this
#: share of the power: a signal's own strongest holds about 0.04, with an equal echo.
_GLANCE, _SUSPECT_SHARE = 4, 0.075
#: It suspects an impulse if I or Q somewhere has this many times the mean power.
_SUSPECT_PEAK = 12
#: A tone holds at least this share of the power that stronger ones leave, and stands this far above
#: the median of so many lines around it. A weaker one does less harm than the usual noise.
_LEAST_SHARE, _PROMINENCE, _NEIGHBOURS = 0.03, 30, 128
#: Two tones differ by at least this many cycles in a segment.
_CLOSEST = 1.0
#: A tone's amplitude in each quarter of a segment is within this share of the mean. The lines of
#: a preamble that repeats itself end with that preamble.
_QUARTERS, _UNSTEADY = 4, 0.6
#: A tone goes on from the last segment if its complex amplitude is within this share of what that
#: one predicts, plus this many standard deviations of the prediction.
_SAME_TONE, _SAME_DEVIATIONS = 0.03, 3.0
#: A prediction for the next segment has this many times the variance of a fit.
_PREDICTION_VARIANCE = 8
#: What is this far below the tones in power, 90 dB, is the rounding of single precision.
ROUNDING = 1e-9
#: The level is the median power of about this many samples of a run. A Gaussian sample's power
#: exceeds this many times the median once in a million.
_MEDIAN_OF, _IMPULSE = 32, 20
#: Phasors are the products of a coarse table and a fine one of this length.
_FINE = 64


class Tones(NamedTuple):
    """Frequencies in cycles per sample, and complex amplitudes at the stream's sample `origin`."""

    frequencies: Array
    amplitudes: Array
    origin: int

    def at(self, first: int, count: int) -> Array:
        return _sum(self.amplitudes, _waves(self.frequencies, first - self.origin, count))

    def power(self) -> float:
        return float(np.vdot(self.amplitudes, self.amplitudes).real)


def _waves(frequencies: Array, first: int, count: int) -> Array:
    """(tones, count) unit phasors."""
    coarse, fine = (
        np.exp(2j * np.pi * frequencies[:, None] * steps).astype(np.complex64)
        for steps in (np.arange(first, first + count, _FINE), np.arange(_FINE))
    )
    return (coarse[:, :, None] * fine[:, None]).reshape(len(frequencies), -1)[:, :count]


def _sum(amplitudes: Array, waves: Array) -> Array:
    # A matrix product is several times slower for so few rows.
    total = amplitudes[0] * waves[0]
    for amplitude, wave in zip(amplitudes[1:], waves[1:], strict=True):
        total += amplitude * wave
    return total


def _power(samples: Array) -> Array:
    return samples.real**2 + samples.imag**2


def _mean_power(samples: Array) -> float:
    return kernels.mean_power(samples, 0, len(samples))


def may_have_tones(rows: Array) -> Array:
    """For each row of samples, by a quick look."""
    count = rows.shape[1] // _GLANCE
    lines = _power(scipy.fft.fft(rows[:, :count]) * np.float32(1 / count))
    return lines.max(1) > _SUSPECT_SHARE * lines.sum(1)


def may_have_impulses(rows: Array) -> Array:
    """For each row of samples, by a quick look."""
    parts = rows.view(np.float32)
    some = parts[:, : max(parts.shape[1] // _GLANCE, 2)]
    power = np.einsum("ij,ij->i", some, some) * (2 / some.shape[1])
    return np.maximum(parts.max(1), -parts.min(1)) ** 2 > _SUSPECT_PEAK * power


def find_impulses(samples: Array, run: int) -> Array:
    """Which samples are far above the level of their own `run` of samples and its neighbours."""
    power = _power(samples)
    spare = -len(power) % run
    runs = (np.pad(power, (0, spare), "symmetric") if spare else power).reshape(-1, run)
    some = runs[:, :: max(run // _MEDIAN_OF, 1)]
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
    lines = np.abs(scipy.fft.fft(samples, size))
    peak = int(np.argmax(lines))
    around = lines.take(np.arange(peak - _NEIGHBOURS, peak + _NEIGHBOURS + 1), mode="wrap")
    before, top, after = around[_NEIGHBOURS - 1 : _NEIGHBOURS + 2].tolist()
    if top**2 <= _LEAST_SHARE * _mean_power(samples) * len(samples) ** 2:
        return None
    if top**2 <= _PROMINENCE * float(np.median(around)) ** 2:
        return None
    return ((peak + (after - before) / (4 * top - 2 * (before + after))) / size + 0.5) % 1 - 0.5


def _newton_step(left: Array, heard: Array | None, tones: Tones, waves: Array) -> Tones:
    """Tones nearer to the least-squares ones. `waves` are their phasors, `left` is what they leave
    of the samples, and only those `heard` count. The origin must be the middle sample."""
    count = len(left)
    times = np.arange(-(count // 2), count - count // 2, dtype=np.float32) / np.float32(count)
    waves = waves if heard is None else waves * heard
    basis = [*waves, *(waves * times)]
    gram = np.array([[np.vdot(row, column) for column in basis] for row in basis], complex)
    gram.flat[:: len(basis) + 1] += 1e-6 * count
    steps = np.linalg.solve(gram, [np.vdot(row, left) for row in basis])
    amplitudes = tones.amplitudes + steps[: len(waves)]
    turn = np.imag(steps[len(waves) :] * amplitudes.conj()) / (np.abs(amplitudes) ** 2 + 1e-60)
    frequencies = tones.frequencies + np.clip(turn, -1, 1) / (2 * np.pi * count)
    return Tones(frequencies, amplitudes.astype(np.complex64), tones.origin)


def _residual(samples: Array, tones: Tones) -> tuple[Array, Array]:
    """What tones whose origin is the middle sample leave, and their phasors."""
    waves = _waves(tones.frequencies, -(len(samples) // 2), len(samples))
    return samples - _sum(tones.amplitudes, waves), waves


def find_tones(samples: Array, first: int, run: int) -> Tones | None:
    """The steady tones in samples that start at number `first`, or None. Impulses are judged in
    runs of `run` samples, and left out."""
    count, left, heard = len(samples), samples, samples != 0
    tones = Tones(np.empty(0), np.empty(0, np.complex64), first + count // 2)
    for _ in range(MOST_TONES + 2):
        heard = heard & ~find_impulses(left, run)
        left = left * heard
        if _mean_power(left) <= ROUNDING * tones.power() or (line := _strongest_line(left)) is None:
            break
        # A line on top of a known tone is the error of a fit that impulses have spoiled.
        is_new = (np.abs(tones.frequencies - line) * count > _CLOSEST).all()
        if is_new and len(tones.frequencies) < MOST_TONES:
            amplitudes = np.append(tones.amplitudes, np.complex64(0))
            tones = Tones(np.append(tones.frequencies, line), amplitudes, tones.origin)
        left, waves = _residual(samples, tones)
        for _ in range(2):
            tones = _newton_step(left, heard, tones, waves)
            left, waves = _residual(samples, tones)
    if not tones.frequencies.size:
        return None
    missed = np.add.reduceat(waves.conj() * left, np.arange(_QUARTERS) * count // _QUARTERS, 1)
    steady = np.abs(missed).max(1) * _QUARTERS < _UNSTEADY * np.abs(tones.amplitudes) * heard.sum()
    if not steady.any():
        return None
    tones = _newton_step(left, heard, tones, waves)
    return Tones(tones.frequencies[steady], tones.amplitudes[steady], tones.origin)


def follow_tones(samples: Array, first: int, run: int, earlier: Tones) -> tuple[Tones, bool] | None:
    """As find_tones() and far cheaper, if the `earlier` segment's tones go on and there is no new
    one; else None. It also says whether there are impulses."""
    count, origin = len(samples), first + len(samples) // 2
    turns = np.exp(2j * np.pi * earlier.frequencies * (origin - earlier.origin))
    guess = Tones(earlier.frequencies, (earlier.amplitudes * turns).astype(np.complex64), origin)
    left, waves = _residual(samples, guess)
    heard = ~find_impulses(left, run) if may_have_impulses(left[None])[0] else None
    left = left if heard is None else left * heard
    tones = _newton_step(left, heard, guess, waves)
    sizes, power = np.abs(tones.amplitudes), _mean_power(left)
    # The signal is narrower than the stream, so its samples count by the symbol.
    deviation = (_PREDICTION_VARIANCE * power * run / _MEDIAN_OF / count) ** 0.5
    change = tones.amplitudes - guess.amplitudes
    if (np.abs(change) > _SAME_TONE * sizes + _SAME_DEVIATIONS * deviation).any():
        return None
    if (sizes**2 < _LEAST_SHARE * power).any():
        return None
    if power > ROUNDING * tones.power() and may_have_tones((left - _sum(change, waves))[None])[0]:
        return None
    return tones, heard is not None
