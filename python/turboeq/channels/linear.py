"""Tapped delay lines: r[k] = sum over l of taps[l] a[k - l]."""

import math
from typing import Any, TypeAlias

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike, kernels
from ..files.vectors import MAX_TAPS, names_file, read_taps
from ..registry import part
from .base import Channel, KernelChannel

#: Numbers, a textbook channel's name, or a file.
Taps: TypeAlias = Any

TEXTBOOK_TAPS = {
    "flat": [1.0],
    "proakis_a": [0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0.0, 0.21, 0.03, 0.07],
    "proakis_b": [0.407, 0.815, 0.407],
    "proakis_c": [0.227, 0.460, 0.688, 0.460, 0.227],
    "douillard": np.sqrt([0.45, 0.25, 0.15, 0.10, 0.05]).tolist(),
    "dicode": [math.sqrt(0.5), -math.sqrt(0.5)],
    "epr4": [0.5, 0.5, -0.5, -0.5],
}


def channel_taps(taps: Taps) -> Array:
    """Taps as a complex64 array, from numbers, a textbook channel's name or a file.

    >>> channel_taps("proakis_b").real
    array([0.407, 0.815, 0.407], dtype=float32)
    """
    if names_file(taps):
        return read_taps(taps)
    if isinstance(taps, str):
        taps = TEXTBOOK_TAPS[checks.choice("taps", taps, TEXTBOOK_TAPS)]
    return checks.finite("taps", taps, MAX_TAPS)


def energy_of(taps: Array) -> float:
    return float(np.sum(np.abs(taps.astype(complex)) ** 2))


@part("channel", "static")
class StaticChannel(KernelChannel):
    """Fixed taps."""

    kernel: kernels.StaticChannel

    def __init__(self, taps: Taps = "flat") -> None:
        self.kernel = kernels.StaticChannel([1])
        self.set_taps(taps)

    def set_taps(self, taps: Taps) -> None:
        self.taps = channel_taps(taps)
        self.power_gain = energy_of(self.taps)
        self.kernel.set_taps(self.taps)

    def taps_at(self, position: float) -> Array:
        return self.taps


@part("channel", "jakes")
class JakesChannel(KernelChannel):
    """Independent Rayleigh taps with Jakes's spectrum. Tap l has mean power |taps[l]|^2.

    `doppler` is the largest shift, in cycles a sample. With `constant_power`, ideal power control
    keeps the received power at its mean.
    """

    kernel: kernels.JakesChannel

    def __init__(
        self, taps: Taps, doppler: float, constant_power: bool = False, seed: int = 0
    ) -> None:
        powers = np.abs(channel_taps(taps).astype(complex)) ** 2
        doppler = checks.number("doppler", doppler, 0, 0.5)
        self.power_gain = float(powers.sum())
        self.coherence = 0.5 / doppler if doppler else math.inf
        self.kernel = kernels.JakesChannel(powers, doppler, bool(constant_power), checks.seed(seed))

    def taps_at(self, position: float) -> Array:
        """The true taps at this sample of the stream."""
        return self.kernel.taps_at(position)


@part("channel", "block_fading")
class BlockFadingChannel(Channel):
    """Rayleigh taps that are drawn anew every `frame_length` samples. Tap l has mean power
    |taps[l]|^2."""

    def __init__(self, taps: Taps, frame_length: int, seed: int = 0) -> None:
        self._scale = np.abs(channel_taps(taps))
        self.power_gain = energy_of(self._scale)
        self.coherence = self._length = checks.integer("frame_length", frame_length, 1)
        self._seed, self._position = checks.seed(seed), 0
        self._line = kernels.StaticChannel(self._scale)

    def taps_at(self, position: float) -> Array:
        """The true taps at this sample of the stream."""
        draw = kernels.NoiseChannel(1, (self._seed + (int(position // self._length) << 32)) % 2**64)
        return draw.apply(np.zeros(len(self._scale), np.complex64)) * self._scale

    def restart(self) -> None:
        self._position = 0
        self._line.restart()

    def apply(self, samples: ArrayLike) -> Array:
        samples = checks.samples("samples", samples)
        out, done = np.empty_like(samples), 0
        while done < len(samples):
            count = min(self._length - self._position % self._length, len(samples) - done)
            self._line.set_taps(self.taps_at(self._position))
            out[done : done + count] = self._line.apply(samples[done : done + count])
            done, self._position = done + count, self._position + count
        return out
