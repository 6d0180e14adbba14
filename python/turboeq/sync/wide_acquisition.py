"""Locks on a preamble at any frequency, through long echoes, on several antennas, and mirrored.

It costs ten times as much as PreambleSearch.acquire(), which has none of these.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ..conventions import Array
from ..training.common_phase import unit_phasors
from .antennas import Antennas
from .front_end import FrontEnd
from .preamble import PHASES, WEAKEST, best_phase
from .tuning import Tuning

#: One reading through the matched filter serves carriers within half of this of its own, in cycles
#: per symbol. At that edge it loses 1.2 dB.
BAND = 0.5
#: A little more than the offset asked for is searched, for what a carrier drifts in a burst.
_SPARE_OFFSET = 0.02
#: Up to this period, every frequency is tried: an echo one period late misleads the search's own
#: estimate. With a longer one, only that estimate's aliases are.
_SHORT_PERIOD = 64
#: A path's power exceeds this many times the variance of its estimate. Noise does so at one delay
#: in 100,000.
_SIGNIFICANT, _MOST_PATHS = 12, 48
#: Taps on either side of a path that its pulse fills, and the most taps before the first path.
_SKIRT, _MOST_LEAD = 4, 12
#: Longer windows come in steps of this many taps.
_WINDOW_STEP = 8
#: No noise is taken to be further below the signal than this.
_LEAST_NOISE_SHARE = 1e-5


def band_centres(max_offset: float) -> list[float]:
    """The frequencies to read at, so as to hear any carrier up to `max_offset`. 0 comes first."""
    count = max(math.ceil(max_offset / BAND - 0.5), 0)
    return sorted((BAND * band for band in range(-count, count + 1)), key=abs)


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _at_unit_power(rows: Array) -> Array:
    """Gains that bring each row to a mean power of 1."""
    power = _power(rows).mean(1, dtype=float)
    return 1 / np.sqrt(np.where(power > 0, power, 1))


@dataclass(frozen=True)
class WideLock:
    #: Scaled so that the noise variance of each is 1.
    antennas: Antennas
    tuning: Tuning
    #: (antennas, taps), the delays at which they may be other than 0, and one antenna's expected
    #: squared error summed over those.
    taps: Array
    delays: Array
    doubt: float
    mirrored: bool

    @property
    def esn0(self) -> float:
        """Of all antennas together, as a ratio."""
        return max(float(_power(self.taps).sum()) - self.doubt * len(self.taps), 0)

    def fitted(self, heard: Array, known: Array) -> "WideLock":
        """With the taps and the noise that fit (antennas, symbols) samples of `known` symbols."""
        fit = _PathFit(known, self.delays, self.taps.shape[1])
        return fit.lock(self, heard[:, fit.first :])


class _PathFit:
    """Least squares for taps at some `delays` of a window, from known symbols."""

    def __init__(self, known: Array, delays: Array, tap_count: int) -> None:
        #: The first sample that only known symbols reach.
        self.first = tap_count - 1
        self._delays, self._tap_count = delays, tap_count
        self._columns = sliding_window_view(known, tap_count)[:, self.first - delays]
        self._adjoint = self._columns.conj().T
        self._inverse = scipy.linalg.inv(self._adjoint @ self._columns + np.eye(len(delays)) / 100)

    def paths(self, heard: Array) -> tuple[Array, Array]:
        """(antennas, delays) gains, and the samples that they predict."""
        gains = (self._inverse @ (self._adjoint @ heard.T)).astype(np.complex64)
        return gains.T, (self._columns @ gains).T

    def lock(self, earlier: WideLock, heard: Array) -> WideLock:
        paths, model = self.paths(heard)
        noise = _power(heard - model).sum(1, dtype=float) / (heard.shape[1] - len(self._delays))
        noise = np.maximum(noise, _LEAST_NOISE_SHARE * _power(heard).mean(1))
        gains = 1 / np.sqrt(np.where(noise > 0, noise, 1))
        taps = np.zeros((len(heard), self._tap_count), np.complex64)
        taps[:, self._delays] = paths * gains[:, None]
        doubt = float(np.trace(self._inverse).real)
        return replace(earlier, antennas=earlier.antennas.scaled(gains), taps=taps, doubt=doubt)


class WideAcquisition:
    """For a preamble of these `symbols`, which repeats with this `period`.

    The window gets `least_taps`, or up to `most_taps` if it finds paths that far apart. The carrier
    may be off by `max_offset` cycles per symbol.
    """

    def __init__(
        self, symbols: Array, period: int, least_taps: int, most_taps: int, max_offset: float
    ) -> None:
        self._symbols, self._least, self._most = symbols, least_taps, max(most_taps, least_taps)
        self._max_offset = max_offset
        #: The paths may lie this many symbols either side of where a search points.
        self.reach = self._most + 2 * _WINDOW_STEP
        self._count = len(symbols) + 2 * self.reach
        periods = -(-self._count // period)
        short = period <= _SHORT_PERIOD
        size = scipy.fft.next_fast_len(max(self._count, 2 * len(symbols))) if short else 0
        size = size or periods * period
        self._spectrum = scipy.fft.fft(symbols, size).conj() / np.float32(len(symbols))
        most = math.ceil(
            (min(max_offset, BAND / 2) + _SPARE_OFFSET) * size / (1 if short else periods)
        )
        self._shifts = np.arange(-most, most + 1) * (1 if short else periods)
        echo = np.correlate(symbols, symbols, "full") / len(symbols)
        self._sidelobes = np.pad(echo, 2 * self.reach)[len(symbols) - 1 :][: 4 * self.reach + 1]

    def acquire(self, fronts: list[FrontEnd], near: Tuning) -> WideLock | None:
        """The lock on a preamble that starts about as `near` says, or None if it is no preamble.

        `near` has the search's frequency, which may be off by whole cycles a period.
        """
        frequency, mirrored = self._carrier(Antennas.of(fronts), near)
        antennas, tuning = Antennas.of(fronts, mirrored), replace(near, frequency=frequency)
        heard = antennas.read(tuning, -self.reach, self._count, PHASES)
        gains = _at_unit_power(heard)
        rows = (heard * gains[:, None]).astype(np.complex64).reshape(len(fronts), -1, PHASES)
        responses = self._responses(scipy.fft.fft(rows.transpose(2, 0, 1), len(self._spectrum)))
        if not (paths := self._paths(responses)):
            return None
        first, tap_count, delays = self._window(paths)
        inside = np.zeros((PHASES, len(fronts), tap_count), np.complex64)
        inside[..., delays] = responses.take(first + delays, -1, mode="clip")
        start = tuning.time_at(first - self.reach + best_phase(inside) / PHASES)
        rough = WideLock(
            antennas.scaled(gains), replace(tuning, start=start), inside[0], delays, 0, mirrored
        )
        lock = self._refined(rough)
        return lock if lock.esn0 > WEAKEST else None

    def _responses(self, spectra: Array) -> Array:
        """The correlation with the preamble, at 2 reach delays."""
        return scipy.fft.ifft(spectra * self._spectrum, overwrite_x=True)[..., : 2 * self.reach]

    def _carrier(self, antennas: Antennas, near: Tuning) -> tuple[float, bool]:
        """The frequency at which the response is sharpest, and whether that is in the mirror."""
        size, centres = len(self._spectrum), band_centres(self._max_offset)
        # At two sampling phases, since a path between two symbols shows at half its power.
        heard = np.array(
            [
                antennas.read(
                    replace(near, frequency=near.frequency + centre), -self.reach, self._count, 2
                )
                for centre in centres
            ]
        )
        gains = _at_unit_power(np.hstack(list(heard))).astype(np.float32)
        best = -1.0, 0.0, False
        for centre, rows in zip(centres, heard * gains[:, None], strict=True):
            phases = np.vstack([rows[:, ::2], rows[:, 1::2]])
            for sign in (1, -1):
                energy = np.zeros((len(self._shifts), 2 * self.reach), np.float32)
                for spectrum in scipy.fft.fft(phases if sign > 0 else phases.conj(), size):
                    shifted = sliding_window_view(np.tile(spectrum, 2), size)[self._shifts % size]
                    energy += _power(self._responses(shifted))
                scores = np.einsum("ij,ij->i", energy, energy)
                frequency = sign * (near.frequency + centre) + self._shifts[scores.argmax()] / size
                best = max(best, (float(scores.max()), float(frequency), sign < 0))
        return best[1:]

    def _paths(self, responses: Array) -> list[int]:
        """The delays that stand out in (phases, antennas, delays) responses, strongest first."""
        left, found = responses.reshape(-1, responses.shape[-1]).copy(), []
        for _ in range(_MOST_PATHS):
            energy = _power(left).reshape(responses.shape).mean(1).max(0)
            delay = int(np.argmax(energy))
            if energy[delay] * len(self._symbols) < _SIGNIFICANT:
                break
            found.append(delay)
            # The preamble's sidelobes would pass for further paths.
            left -= left[:, delay, None] * self._sidelobes[2 * self.reach - delay :][: len(energy)]
        return found

    def _window(self, paths: list[int]) -> tuple[int, int, Array]:
        """The window's first delay and its length, and the delays in it that are worth fitting."""
        kept = paths[:1]
        for path in paths[1:]:
            if np.ptp([*kept, path]) + 2 * _SKIRT < self._most:
                kept.append(path)
        span = int(np.ptp(kept)) + 1
        is_short = span + 2 * _SKIRT <= self._least + 1
        steps = -(-(span + 2 * _SKIRT) // _WINDOW_STEP)
        tap_count = self._least if is_short else min(steps * _WINDOW_STEP, self._most)
        first, delays = min(kept) - min((tap_count - span) // 2, _MOST_LEAD), np.arange(tap_count)
        if not is_short:
            delays = delays[np.abs(first + delays[:, None] - kept).min(1) <= _SKIRT]
        return first, tap_count, delays

    def _refined(self, lock: WideLock) -> WideLock:
        """Fits the frequency, each antenna's DC offset and the taps."""
        count, antennas, tuning = len(self._symbols), lock.antennas, lock.tuning
        fit = _PathFit(self._symbols, lock.delays, lock.taps.shape[1])
        steps = np.arange(fit.first, count, dtype=np.float32)
        for _ in range(2):
            heard = antennas.read(tuning, fit.first, len(steps))
            model = fit.paths(heard)[1]
            turn = unit_phasors(2 * np.pi * (tuning.frequency * steps.astype(float) % 1))
            offsets = (heard - model) @ turn / len(steps) / antennas.gains + antennas.offsets
            model *= steps - steps.mean()
            slope = np.vdot(model, heard).imag / (2 * np.pi * np.vdot(model, model).real + 1e-30)
            antennas = replace(antennas, offsets=tuple(offsets.tolist()))
            tuning = replace(tuning, frequency=tuning.frequency + float(slope))
        lock = replace(lock, antennas=antennas, tuning=tuning)
        return fit.lock(lock, antennas.read(tuning, fit.first, len(steps)))
