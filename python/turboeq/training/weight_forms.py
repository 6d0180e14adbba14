"""How a T-Detector's edge weights follow from the numbers that are trained."""

import numpy as np

from ..conventions import Array, kernels
from ..equalizers.t_detector import TDetector

#: The filtered channel's gain is taken as at least this, so that taps near 0 do not give a huge
#: filter.
_LEAST_GAIN = 1e-3


class FreeWeights:
    """Every edge has its own two weights and bias, so no geometry is assumed."""

    def __init__(self, detector: TDetector) -> None:
        self._detector = detector
        self.size = detector.weights.size

    def weights(self, numbers: Array) -> Array:
        return numbers

    def gradient(self, d_weights: Array) -> Array:
        return d_weights

    def for_channel(self, taps: Array, noise_var: float) -> tuple[Array, Array]:
        """The filter and the numbers that suit a linear channel."""
        shortener, _, weights = self._design(taps, noise_var, 0)
        # Gradient steps are the same size for all numbers, so give z a power near 1.
        scale = 1 / max(np.linalg.norm(np.convolve(shortener, taps)), _LEAST_GAIN)
        weights[: 2 * self.size // 3] /= scale
        return shortener * scale, weights

    def _design(self, taps: Array, noise_var: float, shorter: int) -> tuple[Array, Array, Array]:
        detector, symbols = self._detector, self._detector.constellation
        length, delay = len(detector.filter) - shorter, detector.delay - shorter
        return kernels.design_shortener(
            symbols.kernel, taps, noise_var, symbols.energy, detector.memory, length, delay
        )[:3]


class TiedWeights(FreeWeights):
    """The channel-shortening metric, with the gammas as the numbers:
    2 Re(z a[k]*) - gamma[0] |a[k]|^2 - 2 Re(a[k]* sum over i >= 1 of gamma[i] a[k - i])."""

    def __init__(self, detector: TDetector) -> None:
        super().__init__(detector)
        points, memory = detector.constellation.points, detector.memory
        if detector.delay < memory:
            raise ValueError(
                f"tied weights of memory {memory} need a longer filter than {len(detector.filter)}"
            )
        edges = np.arange(detector.weights.shape[1])
        symbols = points[edges // len(points) ** np.arange(memory + 1)[:, None] % len(points)]
        products = symbols[0].conj() * symbols[1:]
        terms = np.vstack([-(np.abs(symbols[:1]) ** 2), -2 * products.real, 2 * products.imag])
        self.size = len(terms)
        self._terms = np.ascontiguousarray(terms, np.float32)
        self._weights = np.concatenate([2 * symbols[0].real, 2 * symbols[0].imag, terms[0]])
        self._biases = slice(2 * len(edges), None)

    def weights(self, numbers: Array) -> Array:
        np.dot(numbers, self._terms, out=self._weights[self._biases])
        return self._weights

    def gradient(self, d_weights: Array) -> Array:
        return self._terms.dot(d_weights[self._biases])

    def for_channel(self, taps: Array, noise_var: float) -> tuple[Array, Array]:
        memory = self._detector.memory
        shortener, target, _ = self._design(taps, noise_var, memory)
        gammas = np.correlate(target, target, "full")[memory:]
        gammas[0] -= 1 / self._detector.constellation.energy
        numbers = np.concatenate([gammas.real, gammas[1:].imag])
        return np.convolve(shortener, target[::-1].conj()), numbers


FORMS = {"free": FreeWeights, "tied": TiedWeights}
