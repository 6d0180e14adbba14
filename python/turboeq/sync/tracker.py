"""Follows a signal's carrier and clock by its known symbols alone, ahead of any decoding.

The loops in loops.py steer by decoded frames. That is too late where a codeword lasts for seconds.
Here each stretch is read with a tuning that is fitted to the measurements on both sides of it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ..conventions import Array, kernels
from .front_end import FrontEnd
from .sounding import Sounding
from .trend import Trend
from .tuning import Tuning

#: The delays that are watched, in symbols. The path that was found first lies in their middle.
DELAYS = 48
#: Points per symbol in a delay profile.
_FINE = 8
#: The chance that noise passes for a path, at one delay.
_FALSE_PATH = 1e-5
#: The clock errors that are tried at first, and the factor by which one must beat a true clock.
CLOCKS = np.linspace(-4e-3, 4e-3, 17)
_CLOCK_MARGIN = 1.1
#: Standard deviations: of that first clock, and of the drift in cycles per symbol per symbol.
_FIRST_CLOCK, _FIRST_DRIFT = 3e-4, 4e-7
#: Fading alone moves the measured timing, in symbols, and frequency, in cycles per symbol, by this.
_BEST_TIMING, _BEST_FREQUENCY = 0.06, 2e-4
#: The profile of the paths is remembered for this many steps.
_PROFILE_STEPS = 40
#: A path counts from this share of the strongest one's power. Within so many symbols of that one,
#: there are no sidelobes.
_WEAKEST_PATH, _NEAR = 0.12, 6


class Paths(NamedTuple):
    """What the known symbols of one stretch show."""

    sounding: Sounding
    #: (DELAYS * _FINE,): the power at each delay over that which noise gives, less 1.
    profile: Array
    #: How many independent spans that rests on.
    spans: float

    @property
    def is_heard(self) -> bool:
        threshold = scipy.special.gammainccinv(self.spans, _FALSE_PATH) / self.spans - 1
        return bool(self.profile.max() > threshold)


def correlate_paths(front: FrontEnd, tuning: Tuning, first: int, known: Array, span: int) -> Paths:
    """Correlates each `span` of samples with the `known` symbols, which start at number `first`."""
    heard = front.read(tuning, first + DELAYS - 1, len(known) - DELAYS + 1, 2)
    # Each span counts alike, so that neither a crash nor silence misleads.
    spans = heard.reshape(-1, 2 * span)
    power = np.mean(spans.real**2 + spans.imag**2, 1, keepdims=True)
    rows = (spans / np.sqrt(power + 1e-2 * power.mean() + 1e-36)).reshape(-1, 2).T
    sums, energy = kernels.correlate_spans(rows, (rows != 0).astype(np.float32), known, 2, span)
    sums, energy = (
        each.reshape(-1, 2, DELAYS).swapaxes(1, 2).reshape(-1, 2 * DELAYS)
        for each in (sums, energy)
    )
    fine = scipy.fft.ifft(np.insert(scipy.fft.fft(sums), [DELAYS] * (_FINE - 2) * DELAYS, 0, 1))
    # At a stretch's ends, some delays meet few known symbols, and must not be blown up.
    totals = np.repeat(np.maximum(energy.sum(0), energy.sum() / (2 * DELAYS)), _FINE // 2) + 1
    profile = np.sum(fine.real**2 + fine.imag**2, 0) * (_FINE / 2) ** 2 / totals - 1
    each = energy.mean(1).astype(float) + 1e-3
    sounding = Sounding(sums / each[:, None], 1 / each, 2, span)
    return Paths(sounding, profile, float(each.sum() ** 2 / np.sum(each**2)))


class Tracker:
    """Measures in steps of symbols, forwards and backwards from the step with symbol `anchor`.

    Args:
        front: The stream.
        tuning: Right at symbol `anchor`, by the strongest path.
        known: known(first, count) gives those symbols, with 0 for each that is not known.
        span: Symbols over which the channel is taken to stand still.
        step: Symbols from one measurement to the next: a multiple of `span`. Each covers two steps.
    """

    def __init__(
        self,
        front: FrontEnd,
        tuning: Tuning,
        anchor: int,
        known: Callable[[int, int], Array],
        span: int,
        step: int,
    ) -> None:
        self._front, self._known, self._span, self.step = front, known, span, step
        here = self._on_clock(tuning.from_symbol(anchor), anchor)
        self._timing = Trend(anchor, here.start, here.step, _FIRST_CLOCK * here.step)
        self._frequency = Trend(anchor, here.frequency, here.drift, _FIRST_DRIFT)
        self._profile, self._alike, self._measured = np.zeros(DELAYS * _FINE), 0.0, 0
        #: The steps from `first` to before `end` have been measured, and in those of `heard` the
        #: signal was there.
        self.first = self.end = anchor // step
        self.heard = range(self.first, self.first)
        #: The tuning at the symbol up to which read() has come, and that symbol.
        self._reading: tuple[Tuning, int] | None = None

    def _paths(self, tuning: Tuning, first: int, count: int) -> Paths:
        """For a tuning whose symbol 0 is number `first`."""
        before = DELAYS // 2
        known = self._known(first - before + 1, count + DELAYS - 1)
        return correlate_paths(
            self._front, tuning.from_symbol(-before), 1 - before, known, self._span
        )

    def _on_clock(self, tuning: Tuning, anchor: int) -> Tuning:
        """With the clock that gives the sharpest paths."""
        tunings = [replace(tuning, step=tuning.step * (1 + clock)) for clock in CLOCKS]
        profiles = [self._paths(each, anchor, 4 * self.step).profile for each in tunings]
        sharpness = np.sum(np.maximum(profiles, 0) ** 3, 1)
        best = int(np.argmax(sharpness))
        return (
            tunings[best]
            if sharpness[best] > _CLOCK_MARGIN * sharpness[len(CLOCKS) // 2]
            else tuning
        )

    def tuning_at(self, symbol: float) -> Tuning:
        """The best tuning so far whose symbol 0 is this one."""
        return Tuning(*self._timing.at(symbol), *self._frequency.at(symbol))

    def _expected(self, index: int) -> Tuning:
        """At the middle of a step that is to be measured. Known symbols that lie far apart show
        only a small frequency error truly."""
        middle = (index + 0.5) * self.step
        return Tuning(*self._timing.at(middle), *self._frequency.at(middle, quick=True))

    def advance(self, ended: bool) -> bool:
        """Measures the next step, if its samples are there or the stream has `ended`."""
        tuning = self._expected(self.end)
        if not ended and self._front.symbols_held(tuning) < self.step + DELAYS:
            return False
        if self._measure(self.end, tuning):
            self.heard = range(self.heard.start, self.end + 1)
        self.end += 1
        return True

    def look_back(self, earliest: float, patience: int) -> None:
        """Measures earlier steps, back to this sample or until so many in a row have no signal."""
        while self.heard.start - self.first < patience:
            tuning = self._expected(self.first - 1)
            if tuning.time_at(self.step) < earliest:
                return
            self.first -= 1
            if self._measure(self.first, tuning):
                self.heard = range(self.first, self.heard.stop)

    def _measure(self, index: int, tuning: Tuning) -> bool:
        """For a tuning at the middle of that step. Returns whether the signal was there."""
        middle = (index + 0.5) * self.step
        paths = self._paths(tuning.from_symbol(-self.step), int(middle) - self.step, 2 * self.step)
        if not paths.is_heard:
            return False
        late, variance = self._lateness(paths) if self._measured else (0.0, 0.0)
        if np.isfinite(variance):
            variance = (variance + _BEST_TIMING**2) * tuning.step**2
            self._timing.add(middle, tuning.time_at(late), variance)
        self._measured = min(self._measured + 1, _PROFILE_STEPS)
        points = np.arange(len(self._profile))
        aligned = np.interp(points + late * _FINE, points, paths.profile)
        self._profile += (aligned - self._profile) / self._measured
        # Delays without a path would only add noise.
        weights = np.sqrt(np.maximum(self._profile[:: _FINE // 2], 0) / self._profile.max())
        focused = replace(paths.sounding, responses=paths.sounding.responses * weights)
        error, variance = focused.frequency()
        # Where the signal ends or fades, neighbouring spans are less alike than usual, and mislead.
        rows = focused.responses / focused.errors[:, None]
        alike = abs(np.vdot(rows[1:], rows[:-1])) / np.vdot(rows, rows).real + 1e-6
        self._alike += (alike - self._alike) / self._measured
        variance = (variance + _BEST_FREQUENCY**2) * max(self._alike / alike, 1) ** 4
        self._frequency.add(middle, tuning.frequency + error, variance)
        return True

    def _lateness(self, paths: Paths) -> tuple[float, float]:
        """By how many symbols the paths lie later than they did, and the variance of that.

        Each path's peak stays where it is however the paths fade, which their centre does not.
        """
        usual = np.maximum(self._profile, 0) ** 2
        match = np.correlate(np.pad(paths.profile, _FINE), usual / usual.sum())
        peak = int(np.argmax(match))
        if peak in (0, len(match) - 1) or match[peak] * paths.spans < 4:
            return 0.0, np.inf
        left, top, right = match[peak - 1 : peak + 2]
        late = peak - _FINE + (right - left) / (2 * (2 * top - left - right) + 1e-30)
        return late / _FINE, 0.3 / (top * paths.spans)

    def spread(self, sidelobes: float) -> tuple[float, float]:
        """The delays of the first and the last path, in symbols after the one that was found.

        Known symbols that repeat show each path again elsewhere, with up to `sidelobes` of its
        power.
        """
        delays = np.arange(len(self._profile)) / _FINE - DELAYS // 2
        is_near = np.abs(delays - delays[np.argmax(self._profile)]) < _NEAR
        least = np.where(is_near, _WEAKEST_PATH, max(sidelobes, _WEAKEST_PATH))
        paths = delays[self._profile > least * self._profile.max()]
        return (float(paths[0]), float(paths[-1])) if paths.size else (0.0, 0.0)

    def read(self, first: int, delay: int) -> Array:
        """(step, 2): the samples from symbol `first` on, `delay` symbols late, through the wide
        filter. From one call to the next, neither the timing nor the phase jumps."""
        if self._reading is None or self._reading[1] != first:
            self._reading = self.tuning_at(first), first
        before, after = self._reading[0], self.tuning_at(first + self.step)
        tuning = replace(
            before,
            step=(after.start - before.start) / self.step,
            drift=(after.frequency - before.frequency) / self.step,
        )
        self._reading = tuning.from_symbol(self.step), first + self.step
        late = replace(tuning, start=tuning.start + delay * self._front.rate)
        return self._front.read(late, 0, self.step, 2, wide=True).reshape(-1, 2)
