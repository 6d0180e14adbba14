"""A least-squares Volterra model, learnt from pilots and the decoder's soft symbols."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from .. import checks
from ..conventions import Array
from ..equalizers.base import Equalizer
from ..link import Link
from ..registry import part
from .base import Frame, from_pairs, pairs
from .model_rule import ModelRule


@part("rule", "volterra")
class VolterraRule(ModelRule):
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
        # At a constant modulus, x |y|^2 is just another linear term.
        if np.ptp(np.abs(link.constellation.points)) < 1e-4:
            terms = [term for term in terms if term[2] not in term[:2]]
        self._terms = np.array(terms, int).reshape(-1, 3).T
        # Each coefficient's expected power before any data, which steadies a fit to few pilots.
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
        # Most terms are all but absent: each pass expects of them what the last found.
        for _ in range(3):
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
