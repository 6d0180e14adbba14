"""Learns where in delay a moving channel's power lies, and in which few shapes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..conventions import Array

#: A power is real once it exceeds this many standard deviations of its estimate, plus this many
#: over the root of the number of snapshots, since few snapshots give a long tail.
_DEVIATIONS, _TAIL = 2.5, 2.5
#: Shapes that are kept besides those known to be real, so that a new path is caught at once.
_SPARE_SHAPES = 4
#: So few shapes cost little, and more cost too much.
_LEAST_SHAPES, _MOST_SHAPES = 8, 64
#: The share of the power that is always expected at any delay.
_FLAT_SHARE = 3e-3


class Snapshots(NamedTuple):
    """Unbiased estimates of the response at several times."""

    #: (snapshots, branches * taps) estimates, and the error variance of each number.
    responses: Array
    errors: Array
    #: How many independent draws of the fading they stand for.
    draws: float


class Shapes(NamedTuple):
    """The prior of a response, as the smoother takes it."""

    #: (rank, branches * taps), orthogonal, each scaled by the root of its expected power.
    shapes: Array
    #: (branches * taps,): each tap's expected power.
    profile: Array

    def reaching(self, power: float) -> "Shapes":
        """At least this strong in all. A block may be much stronger than those before it, after a
        fade or a change of gain."""
        gain = power / self.profile.sum()
        return Shapes(self.shapes * gain**0.5, self.profile * gain) if gain > 1 else self


@dataclass(frozen=True)
class Response:
    """Weighted sums over snapshots, from which the response's covariance follows."""

    #: Of h h^H, less the part that the snapshots' errors add.
    products: Array
    #: Of the weights, each of which is the inverse of its snapshot's error.
    weight: float = 0.0
    #: Of each tap's squared error, in those weights: about the number of snapshots.
    scatter: Array | float = 0.0
    draws: float = 0.0

    @staticmethod
    def unknown(size: int) -> "Response":
        return Response(np.zeros((size, size), complex))

    def with_snapshots(self, new: Snapshots) -> "Response":
        weights = 1 / new.errors.mean(1)
        products = (new.responses.T * weights) @ new.responses.conj()
        products.flat[:: len(products) + 1] -= weights @ new.errors
        return Response(
            self.products + products,
            self.weight + float(weights.sum()),
            self.scatter + weights**2 @ new.errors**2,
            self.draws + new.draws,
        )

    def faded(self, kept: float) -> "Response":
        """With the past counting for the share `kept`."""
        return replace(
            self,
            products=self.products * kept,
            weight=self.weight * kept,
            scatter=self.scatter * kept**2,
            draws=self.draws * kept,
        )

    def within(self, taps: Array) -> "Response":
        """With no power outside of the taps that these flags mark."""
        return replace(self, products=self.products * np.outer(taps, taps))

    def _profile(self) -> tuple[Array, Array, Array]:
        """Each tap's estimated power, that estimate's deviation, and the least that is real."""
        deviation = np.sqrt(self.scatter) / self.weight
        threshold = deviation * (_DEVIATIONS + _TAIL / np.sqrt(np.maximum(self.scatter, 1)))
        return self.products.diagonal().real / self.weight, deviation, threshold

    def significance(self) -> float:
        """How far the taps stand out from the errors. It is for comparing two sets of snapshots."""
        power, _, threshold = self._profile()
        return float(np.sum(np.maximum(power / threshold - 0.5, 0) ** 2))

    def shapes(self, flat: Array, cycles: float, flat_share: float = _FLAT_SHARE) -> Shapes:
        """The prior for a block in which the gains go through so many Doppler `cycles`.

        `flat` is each tap's power if the received power were spread evenly over the delays. The
        `flat_share` of it is expected at any delay.
        """
        power, deviation, threshold = self._profile()
        (real,) = np.nonzero(power > threshold)
        # A tap that is lost in the errors may be about as strong as they are.
        floor = np.maximum(np.minimum(0.5 * deviation, flat), flat_share * flat)
        profile = np.maximum(np.minimum(0.5 * power, flat), 0) + floor
        profile[real] = power[real]
        values, vectors, known = profile.copy(), np.eye(len(power), dtype=np.complex64), 0
        if real.size:
            covariance = self.products[np.ix_(real, real)] / self.weight
            # The errors' own eigenvalues reach this far, by Marchenko and Pastur.
            edge = threshold[real].mean() * math.sqrt(real.size)
            found, axes = np.linalg.eigh(covariance)
            # Until there are more draws than shapes, the next may lie outside of those seen. Taps
            # are then taken to fade on their own, as far as they move within a block.
            unseen = math.exp(-self.draws / max(np.count_nonzero(found > edge), 1))
            apart = unseen * min((math.pi * cycles) ** 2, 1)
            if apart * power[real].max() > floor[real].min():
                found, axes = np.linalg.eigh(
                    (1 - apart) * covariance + apart * np.diag(power[real])
                )
            known = int(np.count_nonzero(found > edge))
            values[real] = np.maximum(found, floor[real].mean())
            vectors[np.ix_(real, real)] = axes.T
        kept = np.argsort(-values)[: min(max(known + _SPARE_SHAPES, _LEAST_SHAPES), _MOST_SHAPES)]
        shapes = vectors[kept] * np.sqrt(values[kept, None])
        return Shapes(shapes.astype(np.complex64), profile)
