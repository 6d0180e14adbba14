"""A perceptron as the channel's model, learnt from pilots and the decoder's soft symbols."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..conventions import LLR_LIMIT, Array, kernels
from ..equalizers.base import Equalizer
from ..link import Link
from ..registry import part
from .base import Frame, from_numbers
from .model_rule import ModelRule


@part("rule", "mlp")
class MlpRule(ModelRule):
    """Abdulkader et al.'s model of the channel: a perceptron with one layer of `hidden` tanh units.

    It is pretrained for `epochs` on the frames that are known throughout, so the receiver needs
    known_bits: about 16,000 symbols. After each iteration it takes one more pass, with step size
    `step`, over the decoder's soft symbols.
    """

    name = "mlp"
    _BATCH, _MOST_KNOWN = 64, 1 << 18

    def __init__(
        self, hidden: int = 32, epochs: int = 60, step: float = 1e-4, seed: int = 0
    ) -> None:
        self.hidden = checks.integer("hidden", hidden, 1, 1024)
        self.epochs = checks.integer("epochs", epochs, 1, 10_000)
        self.step = checks.number("step", step, 0, 1)
        self.seed = checks.seed(seed)

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        super().attach(link, equalizer)
        self._rng = np.random.default_rng(self.seed)
        inputs = 2 * self._equalizer.memory + 2
        self._shapes = [(inputs, self.hidden), (self.hidden,), (self.hidden, 2), (2,)]
        self._numbers = self._rng.normal(0, 0.3, sum(map(math.prod, self._shapes))).astype(
            np.float32
        )
        self._descent = kernels.Descent(len(self._numbers), self.step, True)
        self._known: list[tuple[Array, ...]] = []
        self._trained = False

    def _layers(self, numbers: Array) -> list[Array]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        return [
            part.reshape(shape)
            for part, shape in zip(np.split(numbers, ends[:-1]), self._shapes, strict=True)
        ]

    def _inputs(self, symbols: Array) -> Array:
        return (symbols * np.float32(self._symbols.energy**-0.5)).view(np.float32)

    def _predict(self, symbols: Array) -> Array:
        first, bias, second, offset = self._layers(self._numbers)
        hidden = np.tanh(self._inputs(symbols) @ first + bias)
        return (hidden @ second + offset).view(np.complex64)[:, 0]

    def _epoch(self, descent: Any, symbols: Array, samples: Array, weight: Array) -> None:
        """Backpropagates the weighted squared error, a batch at a time."""
        first, bias, second, offset = self._layers(self._numbers)
        gradient = np.empty_like(self._numbers)
        d_first, d_bias, d_second, d_offset = self._layers(gradient)
        order = self._rng.permutation(len(samples))
        inputs = self._inputs(symbols[order])
        targets = samples[order, None].view(np.float32)
        weight = weight[order, None]
        for start in range(0, len(order), self._BATCH):
            rows = slice(start, start + self._BATCH)
            hidden = np.tanh(inputs[rows] @ first + bias)
            error = (hidden @ second + offset - targets[rows]) * weight[rows]
            inner = error @ second.T * (1 - hidden * hidden)
            d_first[:] = inputs[rows].T @ inner
            d_bias[:] = inner.sum(0)
            d_second[:] = hidden.T @ error
            d_offset[:] = error.sum(0)
            descent.step(self._numbers, gradient, 1)

    def _retune(self, symbols: Array, samples: Array, weight: Array) -> None:
        self._noise = max(
            float(np.average(np.abs(samples - self._predict(symbols)) ** 2, weights=weight)), 1e-7
        )
        self._tune(self._predict, self._noise)

    def begin(self, frame: Frame) -> None:
        self._check_power(frame)
        width = self._symbols.bits_per_symbol
        self._all_known = (
            np.mean(np.abs(frame.known[frame.start * width : frame.end * width]) == LLR_LIMIT) > 0.9
        )
        if (
            self._all_known
            and self._usable
            and sum(len(part[1]) for part in self._known) < self._MOST_KNOWN
        ):
            self._known.append(self._examples(frame, frame.known)[:3])
        if self._all_known or self._trained:
            return
        if not self._known:
            raise ValueError(
                "the MLP must be pretrained: give the receiver known_bits, or load weights"
            )
        examples = [np.concatenate(parts) for parts in zip(*self._known, strict=True)]
        for epoch in range(self.epochs):
            self._epoch(
                kernels.Descent(
                    len(self._numbers), 0.01 * 0.03 ** (epoch / self.epochs) ** 2, True
                ),
                *examples,
            )
        self._known, self._trained = [], True
        self._retune(*examples)

    def refine(self, frame: Frame) -> None:
        if self._usable and self._trained and len((examples := self._soft_examples(frame)[:3])[1]):
            self._epoch(self._descent, *examples)
            self._retune(*examples)

    learn = refine

    def state(self) -> dict[str, Any]:
        if not self._trained:
            raise ValueError("nothing to save yet: the MLP has not been pretrained")
        return {**self._levels(), "numbers": self._numbers.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        numbers = from_numbers("numbers", state.get("numbers"), len(self._numbers))
        self._restore_levels(state)
        self._numbers, self._trained = numbers, True
        self._tune(self._predict, self._noise)
