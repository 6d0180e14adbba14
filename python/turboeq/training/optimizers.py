"""Gradient descent on one flat float32 vector."""

import numpy as np

from ..conventions import Array


class Sgd:
    def __init__(self, size: int) -> None:
        pass

    def direction(self, gradient: Array) -> Array:
        """What to take off the parameters for a step size of 1."""
        return gradient


class Adam(Sgd):
    """Kingma and Ba's, with decay rates of 0.9 and 0.999."""

    def __init__(self, size: int) -> None:
        # Sums rather than means: that saves two passes, and direction() scales them.
        self._sum = np.zeros(size, np.float32)
        self._squares = np.zeros(size, np.float32)
        self._steps = 0

    def direction(self, gradient: Array) -> Array:
        self._steps += 1
        self._sum *= 0.9
        self._sum += gradient
        self._squares *= 0.999
        self._squares += gradient * gradient
        scale = 0.1 / (1 - 0.9**self._steps) * ((1 - 0.999**self._steps) / 0.001) ** 0.5
        # Once errors are rare the gradient vanishes, and scaling it back up would be a random walk.
        return self._sum / np.sqrt(self._squares + 1.0) * scale


OPTIMIZERS = {"adam": Adam, "sgd": Sgd}
