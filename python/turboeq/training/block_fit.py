"""One estimate of a moving channel over one block of samples."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..conventions import Array, kernels
from .common_phase import follow_phase, unit_phasors
from .doppler import fit_at
from .frame import MOST_POWER, Frame
from .response import Shapes, Snapshots

#: Samples are judged in runs of this many: enough for a steady median, yet short beside a fade.
_RUN = 32
#: A Gaussian sample's power exceeds this many times the median once in a million.
_IMPULSE = 20
#: A crash lasts less than half of this many runs, and fading lifts no run above their median by
#: more than this factor.
_WIDE_RUNS, _FADING_PEAK = 21, 5
#: The noise is never taken as less than this many standard deviations of its estimate.
_ROUGH_DEVIATIONS = 2
#: A sample's error is an outlier at this many times the expected one, and a run's at this many.
_OUTLIER, _NOISY_RUN = 10, 2.5


class Symbols(NamedTuple):
    """Soft symbols, from taps - 1 before a block's first sample to its last."""

    mean: Array
    variance: Array


class Block:
    """A frame's window with time as the last axis.

    Samples that are not finite, exactly zero or an impulse are erased.
    """

    def __init__(self, frame: Frame, tap_count: int, energy: float) -> None:
        self._frame, self.tap_count, self.energy = frame, tap_count, energy
        samples = frame.samples.reshape(len(frame.samples), -1).T
        self.branches, self.count = samples.shape
        with np.errstate(all="ignore"):
            power = samples.real**2 + samples.imag**2
            usable = (power > 0) & (power < MOST_POWER)
        power = np.where(usable, power, 0)
        typical = np.sort(power[:, ::8])[:, self.count // 16]
        if (power.max(1) > _IMPULSE * typical).any():
            usable &= ~_impulses(power)
        self.samples: Array = np.where(usable, samples, 0)
        #: (branches, count): 1 for a sample that was heard, and 0 for an erased one.
        self.heard: Array = usable.astype(np.float32)
        #: (branches,) mean power.
        self.power: Array = (power * self.heard).sum(1, float) / np.maximum(usable.sum(1), 1)

    def symbols(self, llr: Array) -> Symbols:
        mean, variance = self._frame.soft_symbols(llr)
        earlier = self.tap_count - 1
        unknown = self.energy if self._frame.position else 0
        return Symbols(
            np.concatenate([np.zeros(earlier, np.complex64), mean]),
            np.concatenate([np.full(earlier, unknown, np.float32), variance]),
        )

    def flat_profile(self) -> Array:
        """(branches * taps,): each tap's power if all were equal."""
        power = np.maximum(self.power, 1e-6 * self.power.max())
        return np.repeat(power / self.energy / self.tap_count, self.tap_count)

    def carrier(self, frequency: float) -> Array:
        """(count,) phasors that turn by `frequency` cycles per symbol."""
        return unit_phasors(2 * np.pi * frequency * np.arange(self.count))


def _runs(values: Array) -> Array:
    """(branches, runs, _RUN), with the last run filled up by its mirror image."""
    spare = -values.shape[1] % _RUN
    return np.pad(values, ((0, 0), (0, spare)), "symmetric").reshape(len(values), -1, _RUN)


def _impulses(power: Array) -> Array:
    medians = np.median(_runs(power), 2)
    # The loudest neighbour counts, so that the edge of a signal is no impulse.
    near = scipy.ndimage.maximum_filter(medians, (1, 3))
    wide = scipy.ndimage.median_filter(medians, (1, _WIDE_RUNS), mode="mirror")
    wide[wide == 0] = np.inf  # beside silence, anything is loud
    limit = _IMPULSE * np.minimum(near, _FADING_PEAK * wide)
    limit[medians > limit / 2] = 0  # in a crash, even the quiet samples are noise
    return power > np.repeat(limit, _RUN, 1)[:, : power.shape[1]]


@dataclass
class Fit:
    """Taps over a block, and how well they explain it. Arrays have time as their last axis."""

    #: (branches, taps, count), without the common phase; and (count,) phasors of that phase.
    taps: Array
    phasors: Array
    #: (count,): the power that the taps' error adds to each branch.
    doubt: Array
    #: How many free parameters the fit was worth.
    parameters: float
    #: The symbols that it was fitted to, and each sample's weight in it.
    symbols: Symbols
    weight: Array
    #: (branches, count): the samples that it predicts, what is left of the true ones, and how much
    #: power of that the unsure symbols explain.
    predicted: Array
    residual: Array
    blur: Array

    @functools.cached_property
    def errors(self) -> Array:
        return self.residual.real**2 + self.residual.imag**2

    def outliers(self, noise: Array) -> Array:
        """(branches, count): noise to add where the residual is far above what (branches,) `noise`
        and the fit's own uncertainty explain."""
        expected = noise[:, None].astype(np.float32) + self.blur + self.doubt
        ratio = self.errors / expected
        extra = np.where(ratio > _OUTLIER, ratio, 0)
        whole = ratio.shape[1] // _RUN * _RUN
        runs = np.minimum(ratio[:, :whole], _OUTLIER).reshape(len(ratio), -1, _RUN).mean(2)
        if (runs > _NOISY_RUN).any():
            extra[:, :whole] += np.repeat(np.where(runs > _NOISY_RUN, runs - 1, 0), _RUN, 1)
        return extra * expected

    def noise(self, block: Block, assumed: Array) -> tuple[Array, Array]:
        """For each branch, the mean error that the unsure symbols leave unexplained, and how many
        samples with known symbols that is worth."""
        noise = assumed[:, None].astype(np.float32)
        sure = block.heard * (noise / (noise + self.blur)) ** 2
        errors = np.minimum(self.errors, _OUTLIER * (noise + self.blur + self.doubt)) - self.blur
        samples = sure.sum(1, float) + 1e-9
        # Where much blur was taken off, the rest is known only roughly, and too little does harm.
        rough = _ROUGH_DEVIATIONS * np.sqrt(((sure * self.blur) ** 2).sum(1, float))
        return np.maximum((sure * errors).sum(1, float), rough) / samples, samples

    def phase_evidence(self, block: Block, phasors: Array) -> tuple[Array, Array]:
        """`match` and `precision`, as follow_phase() takes them, with `phasors` taken out."""
        weighted = self.weight * self.predicted.conj()
        match = (weighted * block.samples).sum(0) * phasors.conj()
        return match, (weighted * self.predicted).real.sum(0)

    def snapshots(self, block: Block, span: int, doppler: float) -> Snapshots:
        """The response in every `span` symbols, with whatever the fit has missed put back."""
        missed = correlate(block, self.residual, self.weight, self.symbols, span, doppler)
        span = _even_span(block.count, span)
        middles = np.minimum(np.arange(span // 2, block.count + span // 2, span), block.count - 1)
        fitted = self.taps[..., middles].reshape(-1, len(middles)).T
        return missed._replace(responses=fitted + missed.responses)


def _even_span(count: int, span: int) -> int:
    return -(-count // max(round(count / span), 1))


def correlate(
    block: Block, samples: Array, weight: Array, symbols: Symbols, span: int, doppler: float
) -> Snapshots:
    """Estimates each tap on its own in about every `span` symbols, by correlation."""
    sums, energy = kernels.correlate_spans(
        samples, weight, symbols.mean, block.branches, _even_span(block.count, span)
    )
    # A span with nothing known in it counts as a snapshot with an enormous error.
    flat = block.flat_profile()
    errors = 1 / (energy.reshape(-1, len(flat)) + 1e-3 / flat)
    return Snapshots(sums.reshape(errors.shape) * errors, errors, 2 * doppler * block.count)


def prior_blur(block: Block, symbols: Symbols, profile: Array) -> Array:
    """(branches, count): what the unsure symbols add, by each tap's expected power."""
    rows = profile.reshape(block.branches, -1).astype(np.float32)
    return np.array([np.convolve(symbols.variance, row, "valid") for row in rows])


def blur_of(block: Block, taps: Array, doubt: Array, symbols: Symbols) -> tuple[Array, Array]:
    """(branches, count) each: the predicted samples, and what the unsure symbols add to them."""
    predicted, blur = kernels.predict_samples(taps, block.branches, block.tap_count, *symbols)
    window = np.full(block.tap_count, 1 / (block.tap_count * block.energy), np.float32)
    unsure = np.convolve(symbols.variance, window, "valid")
    return predicted.reshape(-1, block.count), blur.reshape(-1, block.count) + doubt * unsure


class Fitter:
    """Fits given shapes to a block, at any rung of the Doppler ladder.

    `disturbance` is the (branches, count) power of all that `symbols` and the taps do not explain.
    """

    def __init__(
        self, block: Block, symbols: Symbols, disturbance: Array, prior: Shapes, phasors: Array
    ) -> None:
        self._block, self._symbols, self._prior, self._phasors = block, symbols, prior, phasors
        self._weight = block.heard / disturbance.astype(np.float32)
        self._samples = block.samples * phasors.conj()
        self._smoother = kernels.TapSmoother(
            self._samples, self._weight, symbols.mean, block.branches, prior.shapes
        )
        self._fitted: int | None = None

    def evidence(self, rung: int) -> float:
        """The samples' log-likelihood, to compare with that of another rung or other phasors."""
        self._fitted = rung
        return fit_at(self._smoother, rung, self._block.count, len(self._prior.shapes))

    def fit(self, rung: int) -> Fit:
        block = self._block
        if self._fitted != rung:
            self.evidence(rung)
        taps, error, parameters = self._smoother.result()
        taps = taps.reshape(block.branches, block.tap_count, block.count)
        doubt = error * np.float32(block.energy / block.branches)
        predicted, blur = blur_of(block, taps, doubt, self._symbols)
        residual = (self._samples - predicted) * block.heard
        return Fit(
            taps,
            self._phasors,
            doubt,
            parameters,
            self._symbols,
            self._weight,
            predicted,
            residual,
            blur,
        )

    def following_phase(self, rung: int, carrier: Array, walk: float) -> "Fitter":
        """The same, with the phasors that suit this rung's fit. `carrier` is their steady part, and
        `walk` their variance per symbol."""
        evidence = self.fit(rung).phase_evidence(self._block, carrier)
        phasors = carrier * follow_phase(*evidence, walk)
        with np.errstate(divide="ignore"):
            return Fitter(self._block, self._symbols, 1 / self._weight, self._prior, phasors)
