"""The phase that all taps share: an oscillator's frequency offset and its random walk."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..conventions import Array

#: The walk is measured between runs of this many symbols, too short for the taps to follow it.
_RUN = 16
#: The walk counts as real from this many standard deviations of its estimate on.
_DEVIATIONS = 3.5
#: The share of the earlier measurements that is kept at each new one.
_KEPT = 0.85
#: No receiver follows a walk of 8 degrees a symbol. What looks like one is wrong soft symbols.
_WILDEST = 0.02


@dataclass(frozen=True)
class PhaseWalk:
    """Weighted sums from which the variance of the phase's step per symbol follows."""

    excess: float = 0.0
    weight: float = 0.0
    scatter: float = 0.0

    @property
    def variance(self) -> float:
        """In square radians per symbol, or 0 if no walk stands out from the noise."""
        if self.excess <= _DEVIATIONS * self.scatter**0.5:
            return 0.0
        # Between the means of two neighbouring runs, a walk moves 2/3 as much as over one run.
        variance = self.excess / self.weight / (2 * _RUN / 3)
        return variance if variance < _WILDEST else 0.0

    def with_block(self, match: Array, precision: Array) -> "PhaseWalk":
        """Adds a block, given as follow_phase() takes it.

        Noise and fading move the samples as much along their radius as across it. A walk moves them
        only across, so it is the excess of the one over the other.
        """
        runs = len(match) // _RUN
        sums, sure = (x[: runs * _RUN].reshape(runs, _RUN).sum(1) for x in (match, precision))
        sure = sure + 1e-9
        gains = sums / sure + 1e-9
        steps = np.log(gains[1:] / gains[:-1])
        # A step's inverse variance. Below a few, its logarithm is no longer near Gaussian.
        weights = 2 / (1 / sure[1:] + 1 / sure[:-1])
        weights = np.where(weights > 10, np.minimum(weights, np.median(weights)) ** 2, 0)
        across, along = steps.imag**2, steps.real**2
        return PhaseWalk(
            _KEPT * self.excess + float(weights @ (across - along)),
            _KEPT * self.weight + float(weights.sum()),
            _KEPT**2 * self.scatter + float(4 / 3 * weights**2 @ along**2),
        )


def unit_phasors(angles: Array) -> Array:
    """exp(j angles) as complex64. NumPy's own complex exponential takes five times as long."""
    angles, phasors = angles.astype(np.float32), np.empty(len(angles), np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


def follow_phase(match: Array, precision: Array, variance: float) -> Array:
    """The most probable phase at each symbol, as (symbols,) unit phasors.

    `match` is each symbol's weighted product of the samples with the conjugate of their prediction,
    `precision` the weighted power of that prediction, and `variance` the walk's per symbol.
    """
    stiffness = 0.5 / variance
    band = np.empty((2, len(match)))
    band[0], band[1] = (
        np.maximum(precision, 0).astype(float) + 2 * stiffness * (1 + 1e-9),
        -stiffness,
    )
    band[0, [0, -1]] -= stiffness
    # Smoothing phasors rather than angles needs no unwrapping.
    phasors = scipy.linalg.solveh_banded(band, match, lower=True, check_finite=False)
    return unit_phasors(np.angle(phasors))
