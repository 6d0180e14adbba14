"""The paper's training: backpropagate the cross-entropy of the T-Detector's LLRs."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..conventions import LLR_LIMIT, Array
from ..equalizers.base import Equalizer
from ..equalizers.t_detector import TDetector
from ..link import Link
from ..registry import part
from .base import TEACHERS, Frame, Rule, from_pairs, pairs
from .optimizers import OPTIMIZERS
from .tracking import POWER_JUMP, TrackingRule
from .weight_forms import FORMS

_STEPS = {
    ("free", "adam"): 0.027,
    ("tied", "adam"): 0.035,
    ("free", "sgd"): 0.01,
    ("tied", "sgd"): 0.001,
}
#: Fewer different pilots than this are learned by heart, and teach nothing about the channel.
_LEAST_PILOTS = 100


@part("rule", "gradient")
class GradientRule(Rule):
    """One gradient step on the T-Detector after each codeword.

    `weights` is "tied" (the channel-shortening form) or "free" (any weight on any edge).
    `optimizer` is "adam" or "sgd". The `teacher` is "decoder" (pilots, and the a-posteriori LLRs
    elsewhere) or "pilots". `start` is "estimate", the closed form for the channel that the first
    frames show, or the paper's "random", which needs pilots that change from frame to frame.
    """

    def __init__(
        self,
        weights: str = "tied",
        optimizer: str = "adam",
        teacher: str = "decoder",
        step: float | None = None,
        start: str = "estimate",
        seed: int = 0,
    ) -> None:
        self.weights = checks.choice("weights", weights, FORMS)
        self.optimizer = checks.choice("optimizer", optimizer, OPTIMIZERS)
        self.teacher = checks.choice("teacher", teacher, TEACHERS)
        self.start = checks.choice("start", start, ("estimate", "random"))
        default = _STEPS[self.weights, self.optimizer]
        self.step = checks.number("step", default if step is None else step, 0, 100)
        self.seed = checks.seed(seed)
        self.name = f"gradient, {self.weights} weights"

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        self._detector: TDetector = checks.instance("the equalizer", equalizer, TDetector)
        if self._detector.max_log:
            raise ValueError("max_log must be False: the gradient is that of the exact BCJR")
        different = link.pilots.count * link.pilots.cycle
        if (self.start == "random" or self.teacher == "pilots") and different < _LEAST_PILOTS:
            raise ValueError(
                f"learning from pilots alone needs at least {_LEAST_PILOTS} different ones, and the "
                f"link has {different}: give it pilots and a larger pilot_cycle, such as 1000"
            )
        self._link = link
        self._width = link.constellation.bits_per_symbol
        self._form = FORMS[self.weights](self._detector)
        self._split = 2 * len(self._detector.filter)
        self._power = self._scale = 0.0
        self._odd_frames = 0
        self._scout: TrackingRule | None = None
        self.history = 7
        size = self._split + self._form.size
        self._adopt(np.random.default_rng(self.seed).normal(0, 0.1, size))
        if self.start == "estimate":
            self._send_scout()

    def _adopt(self, numbers: Array) -> None:
        """The numbers are the filter, for an input of power 1, and then the weight form's."""
        self._numbers = numbers.astype(np.float32)
        self._optimizer = OPTIMIZERS[self.optimizer](len(numbers))
        self._wrong = 0.0
        self._scout = None
        self.first_prior = False  # the paper's detector: pilots are targets, not priors
        self.extra_iterations = 0
        self._detector._keep, self._detector._target, self._detector._tolerance = True, None, 0.05
        self._apply()

    def _apply(self) -> None:
        self._detector._filter = (self._numbers[: self._split] * self._scale).view(np.complex64)
        self._detector._weights = self._form.weights(self._numbers[self._split :])

    def _send_scout(self) -> None:
        """Lets channel tracking work the detector for some frames."""
        self._scout, self._scouted = TrackingRule(teacher=self.teacher), 0
        self._scout.attach(self._link, self._detector)
        self._detector._keep = False
        self.first_prior = True

    def begin(self, frame: Frame) -> None:
        power = frame.power()
        self._usable = self._power / POWER_JUMP < power < self._power * POWER_JUMP
        self._odd_frames = 0 if self._usable or not power else self._odd_frames + 1
        if power and (not self._power or self._odd_frames > 2):
            self._power, self._scale, self._usable = power, power**-0.5, True
            self._apply()
        elif self._usable:
            self._power += 0.1 * (power - self._power)
        if self._scout:
            self._scout.begin(frame)
            self.extra_iterations = self._scout.extra_iterations
        self._iterated = False

    def refine(self, frame: Frame) -> None:
        self._iterated = True
        if self._scout:
            self._scout.refine(frame)

    def learn(self, frame: Frame) -> None:
        if self._scout:
            self._scout.learn(frame)
            self._take_over(self._scout, frame.ok)
        elif self._usable:
            self._descend(frame)

    def _take_over(self, scout: TrackingRule, ok: bool) -> None:
        self.taps, self.noise_var = scout.taps, scout.noise_var
        self._scouted += 10 if ok else self._usable
        if self._scouted >= 40 and self._usable and scout.taps is not None:
            self._scale = self._power**-0.5
            shortener, numbers = self._form.for_channel(scout.taps, self._detector.noise_var)
            shortener = shortener.astype(np.complex64) / np.float32(self._scale)
            self._adopt(np.concatenate([shortener.view(np.float32), numbers]))

    def _descend(self, frame: Frame) -> None:
        own = slice(frame.start * self._width, frame.end * self._width)
        taught = frame.feedback if self.teacher == "decoder" else frame.known
        llr, target = frame.llr, frame.llr[own] + taught[own]
        if self._iterated:
            llr = self._detector._detect(frame.samples, None, frame.position == 0, LLR_LIMIT)
            target = np.where(taught[own], target, llr[own])
        # The paper's equation 4 for bits: P(1) by the detector, less P(1) by the teacher.
        d_llr = np.zeros(len(llr), np.float32)
        d_llr[own] = np.tanh(llr[own] * 0.5) - np.tanh(target * 0.5)
        d_filter, d_weights, _ = self._detector._kernel.backward(d_llr, False)
        gradient = np.concatenate(
            [d_filter.view(np.float32) * self._scale, self._form.gradient(d_weights)]
        )
        if not math.isfinite(gradient.dot(gradient)):
            return
        self._numbers -= self._optimizer.direction(gradient) * self.step
        self._apply()
        if not frame.ok or self._wrong:
            self._watch_lock(frame.ok, llr[own] * frame.known[own])

    def _watch_lock(self, ok: bool, agreement: Array) -> None:
        """Descent alone is slow to follow an abrupt change, which shows as pilots read at random."""
        pilots = np.count_nonzero(agreement)
        if ok or not pilots or self.start == "random":
            self._wrong = 0.0
            return
        self._wrong += 0.1 * (np.count_nonzero(agreement < 0) / pilots - self._wrong)
        if self._wrong > 0.35:
            self._send_scout()

    def state(self) -> dict[str, Any]:
        if self._scout or not self._power:
            raise ValueError("nothing to save yet: too few frames have been received")
        return {
            "power": self._power,
            "filter": pairs(self._detector.filter),
            "numbers": self._numbers[self._split :].tolist(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        shortener = from_pairs("filter", state.get("filter"), self._split // 2)
        numbers = checks.llr("numbers", state.get("numbers"))
        if numbers.shape != (self._form.size,) or not np.isfinite(numbers).all():
            raise ValueError(f"numbers must be {self._form.size} finite values, not {numbers.size}")
        self._power = checks.number("power", state.get("power"), 1e-24, 1e24)
        self._scale = self._power**-0.5
        self._adopt(np.concatenate([shortener.view(np.float32) / self._scale, numbers]))
