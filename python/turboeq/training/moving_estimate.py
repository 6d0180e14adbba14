"""Estimates a moving channel over one block, and adapts what is assumed about it."""

import copy
from dataclasses import dataclass

import numpy as np

from ..conventions import Array
from .block_fit import Block, Fit, Fitter, Symbols, blur_of, correlate, prior_blur
from .common_phase import PhaseWalk
from .doppler import CYCLES_PER_KNOT, FASTEST_RUNG, doppler_of, rung_of, slowest_rung, spacing_of
from .noise_level import NoiseLevel
from .response import Response, Shapes

#: Until it is measured, the noise is taken to be 10 dB below the signal. That guess counts for
#: this many samples.
_FIRST_NOISE_SHARE, _ASSUMED_NOISE_WEIGHT = 0.1, 2.0
#: Beyond 45 dB the splines' own error would pass for noise, and single precision gives out.
_LEAST_NOISE_SHARE = 3e-5
#: The weights, the noise, the shapes and the Doppler depend on each other. From nothing, they
#: settle in a few rounds. Each expects this share of the power at any delay, since a response that
#: was measured at too slow a rung has missed some paths.
_FLAT_SHARES = (1.0, 0.3, 0.1)
#: A tap that is unlikely expects this share of what the others do.
_UNLIKELY_SHARE = 1e-3
#: A search tries every so many rungs, which are a factor of 4 apart, and then closes in.
_COARSE_RUNGS = 4
#: Snapshots are at least this long, so that each has a few pilots.
_SHORTEST_SPAN = 32
#: A snapshot spans this many knots, which is a quarter of a Doppler cycle each.
_SPAN_KNOTS = 1.5
#: The log-likelihood by which a far rung or another frequency offset must win in a search, so that
#: a few pilots do not choose them by chance.
_MARGIN = 4.0


@dataclass(frozen=True)
class Hints:
    """What a modem knows of its channel beforehand."""

    #: (taps,) flags for where a start from pilots alone looks, or None for everywhere. Pilots that
    #: repeat cannot tell a path from its image a period away.
    likely_taps: Array | None = None
    #: The gains are never taken to be slower than this, in cycles per symbol.
    least_doppler: float = 0.0


@dataclass
class Statistics:
    """All that is assumed about a channel before a block is seen."""

    response: Response
    #: For each branch.
    noise: list[NoiseLevel]
    #: The rung of the Doppler ladder.
    rung: int
    #: The frequency offset in cycles per symbol, and the common phase's random walk.
    frequency: float = 0.0
    walk: PhaseWalk = PhaseWalk()  # noqa: RUF009  it is frozen
    #: What `response` gives, once it has been worked out.
    prior: Shapes | None = None

    def copy(self) -> "Statistics":
        twin = copy.copy(self)
        twin.noise = [copy.copy(level) for level in self.noise]
        return twin


class Estimate:
    """The taps over one block. Each fit weights the samples by what the one before it found.

    It works on its own copy of `statistics`, or without any finds them from the known symbols.
    """

    def __init__(
        self, block: Block, known: Symbols, statistics: Statistics | None, hints: Hints
    ) -> None:
        self.block = block
        self._slowest = slowest_rung(block.count)
        if hints.least_doppler:
            self._slowest = min(self._slowest, rung_of(CYCLES_PER_KNOT / hints.least_doppler))
        self._least_noise = _LEAST_NOISE_SHARE * float(block.power.max())
        self._fit: Fit | None = None
        if statistics is None:
            self._search(known, hints.likely_taps)
        else:
            self.statistics = statistics.copy()
            self._earlier = statistics.response
            self._update_prior()
            statistics.prior = self.statistics.prior  # for the next block too
            self.refit(known)

    @property
    def fit(self) -> Fit:
        assert self._fit
        return self._fit

    @property
    def noise(self) -> Array:
        """(branches,) noise variances."""
        return np.array([max(level.variance, self._least_noise) for level in self.statistics.noise])

    def channel(self) -> tuple[Array, Array]:
        """The taps and the noise as an equalizer takes them, estimation error included."""
        fit = self.fit
        with np.errstate(divide="ignore"):
            noise = (self.noise[:, None] + fit.doubt + self._outliers) / self.block.heard
        return np.moveaxis(fit.taps * fit.phasors, -1, 0), noise.astype(np.float32).T

    def refit(self, symbols: Symbols, rungs: tuple[int, ...] = (), margin: float = 0.0) -> float:
        """Fits the taps to these symbols.

        It also tries the Doppler `rungs`, counted from the present one, and moves to the best if
        that wins by `margin`. Returns the best one's log-likelihood less the present one's.
        """
        statistics, first = self.statistics, self._fitter(symbols)
        slowest = self._slowest
        # More knots than this would be more unknowns than the samples can bear.
        fastest = rung_of(2 * len(self._prior.shapes) / self.block.branches)
        rung = statistics.rung = min(max(statistics.rung, fastest), slowest)
        if rungs:  # nor could a faster rung be told from the others, or bridge the gaps
            fastest = max(fastest, min(rung_of(self._longest_gap(symbols) / 2), rung))
        others = sorted({min(max(rung + step, fastest), slowest) for step in rungs} - {rung})
        fitters = {each: self._with_phase(first, each) for each in (*others, rung)}
        lead = 0.0
        if others:
            evidence = {each: fitter.evidence(each) for each, fitter in fitters.items()}
            best = max(others, key=evidence.__getitem__)
            lead = evidence[best] - evidence[rung]
            if lead > margin:
                statistics.rung = best
        self._fit = fitters[statistics.rung].fit(statistics.rung)
        self._outliers = self._fit.outliers(self.noise)
        return lead

    def misfit(self) -> tuple[float, float]:
        """The last fit's error over the noise that was assumed, and on how many samples."""
        errors, samples = self.fit.noise(self.block, self.noise)
        errors = np.maximum(errors, self._least_noise)
        return float(samples @ (errors / self.noise) / samples.sum()), float(samples.sum())

    def measure_noise(self) -> None:
        errors, samples = self.fit.noise(self.block, self.noise)
        fitted = self.fit.parameters / self.block.branches
        for branch, level in enumerate(self.statistics.noise):
            if samples[branch] >= 1:
                level.add(errors[branch], samples[branch], fitted, self.block.power[branch])

    def measure_response(self) -> None:
        """Counts this block's snapshots, in place of those from any earlier fit to it."""
        rung = self.statistics.rung
        span = max(round(_SPAN_KNOTS * spacing_of(rung)), _SHORTEST_SPAN)
        snapshots = self.fit.snapshots(self.block, span, doppler_of(rung))
        self.statistics.response = self._earlier.with_snapshots(snapshots)
        self.statistics.prior = None

    def measure_walk(self, earlier: PhaseWalk) -> None:
        self.statistics.walk = earlier.with_block(
            *self.fit.phase_evidence(self.block, self._carrier)
        )

    def frequency_error(self) -> float:
        """How fast the taps still turn together once the assumed offset is taken out."""
        fit, lag = self.fit, max(min(spacing_of(self.statistics.rung), self.block.count) // 2, 1)
        turning = fit.taps[..., ::lag] * (fit.phasors[::lag] * self._carrier[::lag].conj())
        return float(np.angle(np.vdot(turning[..., :-1], turning[..., 1:]))) / (2 * np.pi * lag)

    def _longest_gap(self, symbols: Symbols) -> int:
        """The most symbols in a row of which little is known, between two that are known."""
        (sure,) = np.nonzero(symbols.variance < self.block.energy / 2)
        return int(np.diff(sure).max(initial=1))

    def _update_prior(self) -> None:
        block, statistics = self.block, self.statistics
        flat = block.flat_profile()
        if statistics.prior is None:
            cycles = doppler_of(statistics.rung) * block.count
            statistics.prior = statistics.response.shapes(flat, cycles)
        self._prior = statistics.prior.reaching(flat.sum())
        self._carrier = block.carrier(statistics.frequency)

    def _fitter(self, symbols: Symbols) -> Fitter:
        if self.statistics.prior is None:
            self._update_prior()
        block, last = self.block, self._fit
        if last is None:
            blur, phasors = prior_blur(block, symbols, self._prior.profile), self._carrier
        else:
            blur = blur_of(block, last.taps, last.doubt, symbols)[1] + self._outliers
            phasors = last.phasors if self.statistics.walk.variance else self._carrier
        return Fitter(block, symbols, self.noise[:, None] + blur, self._prior, phasors)

    def _with_phase(self, fitter: Fitter, rung: int) -> Fitter:
        if walk := self.statistics.walk.variance:
            return fitter.following_phase(rung, self._carrier, walk)
        return fitter

    def _search(self, known: Symbols, taps: Array | None) -> None:
        """Finds all statistics from the known symbols alone."""
        block = self.block
        likely = np.tile(np.ones(block.tap_count, bool) if taps is None else taps, block.branches)
        flat = block.flat_profile() * np.where(likely, 1, _UNLIKELY_SHARE)
        self._earlier = Response.unknown(len(flat))
        noise = np.maximum(block.power, 1e-6 * block.power.max()) * _FIRST_NOISE_SHARE
        levels = [NoiseLevel(variance, _ASSUMED_NOISE_WEIGHT) for variance in noise.tolist()]
        self.statistics = Statistics(self._first_response(known), levels, rung_of(block.count))
        everywhere = range(FASTEST_RUNG, self._slowest, _COARSE_RUNGS)
        for share in _FLAT_SHARES:
            self.statistics.prior = self.statistics.response.within(likely).shapes(flat, 1, share)
            self._update_prior()
            self.refit(known, tuple(rung - self.statistics.rung for rung in everywhere), _MARGIN)
            self.refit(known, (-2, 2), _MARGIN / 4)
            self._try_frequency(known)
            for level in levels:
                level.weight = _ASSUMED_NOISE_WEIGHT
            self.measure_noise()
            self.measure_response()
            self.statistics.response = self.statistics.response.within(likely)
            self._outliers = np.zeros_like(self._outliers)
        self.refit(known, (-1, 1))

    def _first_response(self, known: Symbols) -> Response:
        """By plain correlation, over the spans that show the taps best: the longest in which they
        stay put."""
        block = self.block
        weight = block.heard / np.maximum(block.power, 1e-6 * block.power.max())[:, None]
        spans = [block.count // 3**n for n in range(20)]
        tries = [
            self._earlier.with_snapshots(correlate(block, block.samples, weight, known, span, 0))
            for span in spans
            if span >= min(_SHORTEST_SPAN, block.count)
        ]
        return max(tries, key=Response.significance)

    def _try_frequency(self, symbols: Symbols) -> None:
        """A frequency offset passes for fast fading. Taken out, it may leave much slower taps."""
        statistics, block = self.statistics, self.block
        frequency = statistics.frequency + self.frequency_error()
        disturbance = self.noise[:, None] + self.fit.blur
        held, turned = (
            Fitter(block, symbols, disturbance, self._prior, block.carrier(each))
            for each in (statistics.frequency, frequency)
        )
        evidence = {rung: turned.evidence(rung) for rung in statistics.rung + np.arange(0, 9, 2)}
        best = max(evidence, key=evidence.__getitem__)
        if evidence[best] > held.evidence(statistics.rung) + _MARGIN:
            statistics.frequency, statistics.rung = frequency, int(best)
            self._carrier, self._fit = block.carrier(frequency), turned.fit(int(best))
