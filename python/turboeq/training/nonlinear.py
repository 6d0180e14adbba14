"""Rules that learn a nonlinear channel from pilots and the decoder's soft symbols."""

import itertools
import math
from typing import Any

import numpy as np
import scipy.linalg

from .. import checks
from ..conventions import LLR_LIMIT, Array, kernels
from ..equalizers.base import Equalizer
from ..equalizers.nonlinear import ModelEqualizer
from ..link import Link
from ..registry import part
from .base import Frame, Rule, from_numbers, from_pairs, pairs
from .tracking import POWER_JUMP


class _ModelRule(Rule):
    """The samples are scaled to a power of 1 by `_gain` before a model sees them."""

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


@part("rule", "volterra")
class VolterraRule(_ModelRule):
    """A least-squares fit of all first- and third-order terms within the equalizer's memory.

    The frame's own pilots give the carrier's phase, so it may jump between frames. Earlier frames
    count for `forgetting` times as much as the next, which lets the model follow a drift.
    """

    name = "volterra"

    def __init__(self, forgetting: float = 0.7) -> None:
        self.forgetting = checks.number("forgetting", forgetting, 0, 1)

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        super().attach(link, equalizer)
        ages = range(self._equalizer.memory + 1)
        terms = [
            (*pair, age)
            for pair in itertools.combinations_with_replacement(ages, 2)
            for age in ages
        ]
        if (
            np.ptp(np.abs(link.constellation.points)) < 1e-4
        ):  # then x |y|^2 is just another linear term
            terms = [term for term in terms if term[2] not in term[:2]]
        self._terms = np.array(terms, int).reshape(-1, 3).T
        # What a coefficient's power is expected to be before any data, which steadies a fit to few
        # pilots.
        self._expected = np.concatenate([np.full(len(ages), 0.5), np.full(len(terms), 0.003)])
        self._forget()

    def _forget(self) -> None:
        size = len(self._expected)
        self._gram, self._cross = np.zeros((size, size), complex), np.zeros(size, complex)
        self._coefficients, self._noise, self._weight = np.zeros(size, complex), 0.1, 0.0

    def _features(self, symbols: Array) -> Array:
        x = symbols * np.float32(self._symbols.energy**-0.5)
        return np.hstack(
            [x, x[:, self._terms[0]] * x[:, self._terms[1]] * x[:, self._terms[2]].conj()]
        )

    def _fit(
        self, symbols: Array, samples: Array, weight: Array, blur: Array, commit: bool = False
    ) -> None:
        if not len(samples):
            return
        features = self._features(symbols)
        weighted = features.conj().T * weight
        own = weighted @ samples
        match = np.vdot(self._coefficients, own)
        gram = self.forgetting * self._gram + weighted @ features
        cross = self.forgetting * self._cross * (match / abs(match) if match else 1) + own
        expected = self._expected
        for _ in range(
            3
        ):  # most terms are all but absent: each pass expects of them what the last found
            inverse = scipy.linalg.inv(gram + np.diag(self._noise / expected), check_finite=False)
            coefficients = inverse @ cross
            expected = np.abs(coefficients) ** 2 + self._noise * np.abs(inverse.diagonal())
        count, earlier = float(weight.sum()), self.forgetting * self._weight
        fitted = np.sum(inverse * gram.T).real
        errors = np.abs(samples - features @ coefficients.astype(np.complex64)) ** 2
        noise = (weight @ errors + (earlier + 1) * self._noise) / max(
            count + earlier + 1 - fitted * count / (count + earlier), 1
        )
        noise = min(max(noise, 1e-7), 1)
        if commit:
            self._gram = gram
            self._cross = cross
            self._coefficients = coefficients
            self._noise = noise
            self._weight = count + earlier
        self._use(coefficients, noise * (1 + fitted / (count + earlier)))

    def _use(self, coefficients: Array, noise: float) -> None:
        self._tune(
            lambda patterns: self._features(patterns) @ coefficients.astype(np.complex64), noise
        )

    def begin(self, frame: Frame) -> None:
        if self._check_power(frame):
            self._forget()
        if self._usable:
            self._fit(*self._examples(frame, frame.known))

    def refine(self, frame: Frame) -> None:
        if self._usable:
            self._fit(*self._soft_examples(frame))

    def learn(self, frame: Frame) -> None:
        if self._usable:
            self._fit(*self._soft_examples(frame), commit=True)

    def state(self) -> dict[str, Any]:
        return {
            **self._levels(),
            "weight": self._weight,
            "gram": pairs(self._gram.ravel()),
            "coefficients": pairs(self._coefficients),
        }

    def restore(self, state: dict[str, Any]) -> None:
        size = len(self._expected)
        coefficients = from_pairs("coefficients", state.get("coefficients"), size).astype(complex)
        gram = (
            from_pairs("gram", state.get("gram"), size * size).reshape(size, size).astype(complex)
        )
        self._weight = checks.number("weight", state.get("weight"), 0)
        self._restore_levels(state)
        self._gram, self._cross, self._coefficients = gram, gram @ coefficients, coefficients
        self._use(coefficients, self._noise)


@part("rule", "mlp")
class MlpRule(_ModelRule):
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
        return (np.tanh(self._inputs(symbols) @ first + bias) @ second + offset).view(np.complex64)[
            :, 0
        ]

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
