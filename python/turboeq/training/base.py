"""What the turbo loop offers a training rule, and asks of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..conventions import Array, Shown, kernels
from ..equalizers.base import Equalizer, LinearChannelEqualizer
from ..link import Link
from ..registry import part

TEACHERS = ("decoder", "pilots")


class Frame:
    """One frame with its neighbourhood. Each array of LLRs covers all bits of that window."""

    __slots__ = (
        "_beliefs",
        "end",
        "feedback",
        "known",
        "llr",
        "ok",
        "position",
        "samples",
        "start",
    )

    samples: Array
    #: samples[start:end] is the frame itself, and samples[0] is sample `position` of the stream.
    start: int
    end: int
    position: int
    #: Known before decoding: pilots, known bits, and what the previous frame turned out to be.
    known: Array
    #: The equalizer's latest output.
    llr: Array
    #: `known` with the decoder's extrinsic LLRs added.
    feedback: Array
    ok: bool
    _beliefs: Array | None

    def beliefs(self) -> Array:
        """LLRs fit to model the channel with: the decided bits if the frame decoded. Otherwise
        only the feedback, since the equalizer's output would echo the model's own errors."""
        if not self.ok:
            return self.feedback
        if self._beliefs is None:
            self._beliefs = kernels.decide(self.feedback, self.llr)
        return self._beliefs

    def power(self) -> float:
        """The frame's mean power, or 0 if that is no usable number."""
        power = kernels.mean_power(self.samples, self.start, self.end)
        return power if 1e-24 < power < 1e24 else 0.0


class Rule(Shown):
    """Fits an equalizer to the channel. The receiver works on its own copy."""

    #: What its weights files are called, or "" if it learns nothing.
    name = ""
    #: Turbo iterations to add for as long as the frame fails.
    extra_iterations = 0
    #: Whether the equalizer's first pass gets Frame.known as its prior.
    first_prior = True
    #: The fewest samples that it needs before a frame.
    history = 0
    noise_var = float("nan")
    taps: Array | None = None

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        """Called once, before any frame."""

    def begin(self, frame: Frame) -> None:
        """Called before the equalizer's first pass."""

    def refine(self, frame: Frame) -> None:
        """Called between turbo iterations."""

    def learn(self, frame: Frame) -> None:
        """Called after the last decoding."""

    def start_from(self, taps: Array, doubt: float, noise_var: float) -> None:
        """Forgets all, and starts from this estimate. `doubt` is its expected squared error."""
        raise TypeError(f"{type(self).__name__} cannot start from an estimate of the taps")

    def state(self) -> dict[str, Any]:
        """What it has learned, as JSON data."""
        raise TypeError(f"{type(self).__name__} has no weights to save")

    def restore(self, state: dict[str, Any]) -> None:
        raise TypeError(f"{type(self).__name__} has no weights to load")


@part("rule", "known_channel")
class KnownChannel(Rule):
    """The reference: it is told the true taps, which it takes at the middle of each frame."""

    def __init__(self, taps_at: Callable[[float], Array], noise_var: float) -> None:
        if not callable(taps_at):
            raise TypeError(f"taps_at must be a function of the position, not {taps_at!r}")
        self._taps_at = taps_at
        self.noise_var = checks.noise_var(noise_var)

    def __deepcopy__(self, memo: dict) -> "KnownChannel":
        return KnownChannel(self._taps_at, self.noise_var)

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        self._equalizer = checks.instance("the equalizer", equalizer, LinearChannelEqualizer)
        self._equalizer.set_channel(self._taps_at(0), self.noise_var)

    def begin(self, frame: Frame) -> None:
        taps = self._taps_at(frame.position + (frame.start + frame.end) / 2)
        if taps is not self.taps:
            self.taps = taps
            self._equalizer._tune(taps, self.noise_var)


def pairs(values: Array) -> list[list[float]]:
    """Complex values as JSON data."""
    return np.column_stack([values.real, values.imag]).tolist()


def from_pairs(name: str, data: Any, count: int) -> Array:
    values = checks.llr(name, data)
    if values.shape != (count, 2) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be {count} finite complex values, not of shape {values.shape}"
        )
    return values.view(np.complex64).ravel()


def from_numbers(name: str, data: Any, count: int) -> Array:
    values = checks.llr(name, data)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be {count} finite values, not of shape {values.shape}")
    return values
