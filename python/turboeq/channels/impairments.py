"""Faults that no linear channel describes, and channels in series."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike
from ..modulation.constellation import Constellation
from ..registry import part
from .base import Channel

#: Noise-free symbols are demapped only for their labels, so the nearest point alone must count.
_HARD_DECISION_NOISE_VAR = 1e-6


@part("channel", "iq_imbalance")
class IqImbalance(Channel):
    """Unequal gain and a phase error between the I and Q branches.

    A signal with equal and uncorrelated I and Q keeps its power.

    Args:
        gain_db: How much more gain I has than Q, in dB.
        phase_degrees: How far the angle from I to Q exceeds a right angle, in degrees.
    """

    def __init__(self, gain_db: float = 0.0, phase_degrees: float = 0.0) -> None:
        gain = 10 ** (checks.number("gain_db", gain_db, -40, 40) / 20)
        turn = np.exp(1j * np.radians(checks.number("phase_degrees", phase_degrees, -89, 89)))
        scale = math.sqrt(2 / (1 + gain**2))
        self._i, self._q = np.complex64(scale * gain), np.complex64(scale * 1j * turn)

    def apply(self, samples: ArrayLike) -> Array:
        samples = checks.samples("samples", samples)
        return self._i * samples.real + self._q * samples.imag


@part("channel", "amplifier")
class Amplifier(Channel):
    """Rapp's memoryless amplifier, which compresses the amplitude and keeps the phase.

    Its gain is scaled so that an amplitude of 1 passes unchanged.

    Args:
        back_off_db: How far the saturation level lies above an input power of 1, in dB.
        smoothness: Rapp's exponent p, from 0.1 to 10. A larger one is closer to a hard limiter.
    """

    def __init__(self, back_off_db: float = 0.0, smoothness: float = 2.0) -> None:
        self._saturation = 10 ** (checks.number("back_off_db", back_off_db, -40, 100) / 20)
        self._order = 2 * checks.number("smoothness", smoothness, 0.1, 10)

    def _gain(self, amplitude: Array | float) -> Array:
        return (1 + (np.float64(amplitude) / self._saturation) ** self._order) ** (-1 / self._order)

    def apply(self, samples: ArrayLike) -> Array:
        samples = checks.samples("samples", samples)
        return samples * (self._gain(np.abs(samples)) / self._gain(1.0)).astype(np.float32)


@part("channel", "other_constellation")
class OtherConstellation(Channel):
    """A transmitter that sends `points` where the link declares `constellation`, label for
    label."""

    def __init__(self, constellation: Any, points: Any) -> None:
        self._declared, sent = Constellation(constellation), Constellation(points)
        if sent.size != self._declared.size:
            raise ValueError(
                f"points must have the link's {self._declared.size} values, not {sent.size}"
            )
        self._sent = sent
        self.power_gain = sent.energy / self._declared.energy

    def apply(self, samples: ArrayLike) -> Array:
        return self._sent.map(self._declared.demap(samples, _HARD_DECISION_NOISE_VAR) > 0)


class Series(Channel):
    def __init__(self, stages: Sequence[Channel]) -> None:
        self._stages = stages
        self.power_gain = math.prod(stage.power_gain for stage in stages)
        self.coherence = max(stage.coherence for stage in stages)
        self.delay = sum(stage.delay for stage in stages)
        self.branches = stages[-1].branches
        if any(stage.branches.total > 1 for stage in stages[:-1]):
            raise ValueError(
                "only the last channel may have several antennas or samples per symbol"
            )
        linear = [stage for stage in stages if hasattr(stage, "taps_at")]
        if len(linear) == 1:
            self.taps_at = linear[0].taps_at

    def apply(self, samples: ArrayLike) -> Array:
        for stage in self._stages:
            samples = stage.apply(samples)
        return samples

    def restart(self) -> None:
        for stage in self._stages:
            stage.restart()
