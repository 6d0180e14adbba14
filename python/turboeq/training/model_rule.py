"""What the rules that learn a nonlinear channel share."""

from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array
from ..equalizers.base import Equalizer
from ..equalizers.nonlinear import ModelEqualizer
from ..link import Link
from .base import Frame, Rule
from .tracking import POWER_JUMP


class ModelRule(Rule):
    """The samples are scaled to a power of 1 by `_gain` before a model sees them."""

    _noise: float

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        if not isinstance(equalizer, ModelEqualizer):
            raise TypeError(
                f"the equalizer must be an RbfEqualizer or a VolterraEqualizer, not {equalizer!r}"
            )
        self._equalizer, self._symbols = equalizer, link.constellation
        self.history = equalizer.memory
        self._gain, self._noise, self._odd_frames, self._usable = 0.0, 0.1, 0, False

    def _check_power(self, frame: Frame) -> bool:
        """Sets `_usable`, and returns whether the level has changed for good."""
        power = frame.power()
        self._usable = 1 / POWER_JUMP < power * self._gain**2 < POWER_JUMP
        self._odd_frames = 0 if self._usable or not power else self._odd_frames + 1
        if power and (not self._gain or self._odd_frames > 1):
            self._gain, self._usable, self._odd_frames = power**-0.5, True, 0
            return True
        return False

    def _examples(self, frame: Frame, llr: Array) -> tuple[Array, Array, Array, Array]:
        """Soft symbols by row, the newest first; the samples; their weights; and their blur."""
        mean, variance = self._symbols._kernel.moments(None, None, llr)
        memory = self._equalizer.memory
        places = np.arange(max(frame.start, memory), frame.end)
        rows = places[:, None] - np.arange(memory + 1)
        # Where the taps' powers are not known, the strongest may be any of them.
        blur = variance[rows].max(1) / self._symbols.energy
        weight = self._noise / (self._noise + 3 * blur)
        kept = weight > 0.2
        return (
            mean[rows[kept]],
            frame.samples[places[kept]] * np.float32(self._gain),
            weight[kept],
            blur[kept],
        )

    def _soft_examples(self, frame: Frame) -> tuple[Array, Array, Array, Array]:
        return self._examples(frame, frame.beliefs() if frame.ok else frame.feedback + frame.llr)

    def _tune(self, model: Any, noise: float) -> None:
        gain = np.float32(self._gain)
        self.noise_var = noise / self._gain**2
        self._equalizer._learn(lambda patterns: model(patterns) / gain, self.noise_var)

    def _levels(self) -> dict[str, float]:
        if not self._gain:
            raise ValueError("nothing to save yet: no frame has been received")
        return {"gain": self._gain, "noise": self._noise}

    def _restore_levels(self, state: dict[str, Any]) -> None:
        self._gain, self._noise = (
            checks.number(key, state.get(key), 1e-15, 1e15) for key in ("gain", "noise")
        )
