"""The EP equalizer for symbols that a scrambler has turned."""

from typing import Any

import numpy as np

from ..conventions import Array, kernels
from .linear import EpEqualizer
from .moving import likelihood_of

#: The outer taps are left out while their power is below this share of the noise. The work goes
#: with the square of those that remain.
_NEGLIGIBLE = 0.06
#: Every so many symbols are enough to judge the taps' power.
_STRIDE = 64
#: An error variance that says nothing of a symbol.
_USELESS = 1e9


class _Turned:
    """A SymbolLikelihood of the symbols as they were before the scrambler."""

    def __init__(self, likelihood: kernels.SymbolLikelihood, rotation: Array) -> None:
        self._likelihood, self._rotation = likelihood, rotation
        self._size = np.abs(rotation) ** 2 + np.float32(1e-9)

    def estimate(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        estimate, error = self._likelihood.estimate(mean * self._rotation, variance * self._size)
        return estimate * self._rotation.conj() / self._size, np.minimum(
            error, _USELESS
        ) / self._size


class ScrambledEqualizer(EpEqualizer):
    """For moving channels only. Set `rotation` to each symbol's turn before each window.

    The noise counts as `noise_factor` times what it is told. That suits noise which fills only the
    signal's band, and so is denser there than its variance says.
    """

    rotation: Array

    def __init__(self, constellation: Any, self_iterations: int, noise_factor: float) -> None:
        super().__init__([1], constellation, 1, self_iterations=self_iterations, damping=0.5)
        self._noise_factor = np.float32(noise_factor)

    def likelihood(self, samples: Array, silent_start: bool) -> Any:
        taps, energy = self.taps, self.constellation.energy
        power = energy * np.mean(np.abs(taps[::_STRIDE]) ** 2, (0, 1))
        noise = self.noise_var * self._noise_factor
        spare = _NEGLIGIBLE / 2 * min(np.median(noise[::_STRIDE]), power.sum())
        first = min(int(np.searchsorted(np.cumsum(power), spare)), len(power) - 1)
        end = max(len(power) - int(np.searchsorted(np.cumsum(power[::-1]), spare)), first + 1)
        noise = np.broadcast_to(
            noise + np.float32(power.sum() - power[first:end].sum()), samples.shape
        )
        # Without its first taps, the channel is as many samples early. The last go unheard.
        taps = np.broadcast_to(taps, (len(samples), *taps.shape[1:]))[first:, :, first:end]
        ends = (0, first), (0, 0)
        taps = np.pad(np.moveaxis(taps, 0, -1), ((0, 0), (0, 0), (0, first)))
        found = likelihood_of(
            np.pad(samples[first:], ends),
            np.moveaxis(taps, -1, 0),
            np.pad(noise[first:], ends, constant_values=np.inf),
            False,
            energy,
        )
        return _Turned(found, self.rotation)
