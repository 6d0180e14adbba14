"""Chooses among modes that share their known symbols, by listening to the data."""

import numpy as np

from ...conventions import Array
from ...modulation.constellation import Constellation
from ...sync.front_end import FrontEnd
from ...sync.tuning import Tuning
from ...training.smoothing import SmoothingRule
from .demodulator import NOISE_FACTOR, TAP_COUNT, ScrambledFrame, equalizer_with, known_bits
from .follower import HfFollower
from .parity import parity_score
from .preambles import Guess

#: Symbols that are equalized at a time, with so many more on each side.
_WINDOW, _MARGIN = 1500, 200
#: The guesses are judged after so many windows. The last is over 15 s, and spans any interleaver.
_STAGES = (1, 2, 4, 8, 13, 18, 25)
#: The parity score that settles it: among many guesses, and where a preamble has left only two.
_SURE, _SURE_OF_TWO = 7.0, 4.0
#: A mode without a code is believed if this share of its symbols lie nearer to a point than this
#: share of the way to the next.
_UNCODED_SYMBOLS, _UNCODED_DISTANCE = 0.7, 0.25
#: A stream with more than this share of equal symbols is idle, which looks the same in all modes.
_IDLE_SHARE = 0.9


class Identifier:
    """For a `tuning` whose symbol 0 is each guess's anchor. With `from_preamble`, one of the
    guesses is known to be right."""

    def __init__(
        self, front: FrontEnd, tuning: Tuning, guesses: list[Guess], from_preamble: bool
    ) -> None:
        self._guesses, self._from_preamble = guesses, from_preamble
        self._mode, self._anchor = guesses[0]
        self._follower = HfFollower(front, tuning, *guesses[0])
        self._first = 0 if from_preamble else self._anchor
        # All guesses send points of 8PSK, and a linear equalizer needs no more.
        self._points = Constellation(np.exp(2j * np.pi * np.arange(8) / 8))
        self._rule = SmoothingRule(TAP_COUNT)
        self._equalizer = equalizer_with(self._rule, self._points, 0, NOISE_FACTOR)
        self._parts: list[tuple[Array, Array]] = []

    @property
    def heard_until(self) -> float:
        """The last sample at which the signal is known to have been there."""
        return self._follower.tracker.tuning_at(self._follower.heard_until).start

    def run(self, ended: bool) -> list[Guess] | None:
        """The guess that is right, or none if none is. None means that it needs more samples."""
        follower = self._follower
        while True:
            first = self._first + len(self._parts) * _WINDOW
            if not follower.reach(first + _WINDOW + _MARGIN, ended):
                return None
            self._parts.append(self._equalized(first))
            is_last = len(self._parts) == _STAGES[-1]
            is_last |= follower.is_gone and first + _WINDOW >= follower.heard_until
            if (is_last or len(self._parts) in _STAGES) and (
                (found := self._judge(is_last)) or is_last
            ):
                return found

    def _equalized(self, first: int) -> tuple[Array, Array]:
        """The descrambled symbols' estimates and their error variances."""
        span = range(first - _MARGIN, first + _WINDOW + _MARGIN)
        known = known_bits(self._mode, span.start, len(span), self._points).ravel()
        frame = ScrambledFrame(
            self._follower.read(span), _MARGIN, _MARGIN + _WINDOW, span.start, known, self._points
        )
        frame.rotation = self._equalizer.rotation = self._mode.plan(span.start, len(span)).rotation
        self._rule.hints = self._follower.hints
        self._rule.begin(frame)
        likelihood = self._equalizer.likelihood(frame.samples, False)
        estimate, error = likelihood.estimate(*self._points.soft_symbols(known))
        self._rule.learn(frame)
        return estimate[_MARGIN:-_MARGIN], np.clip(
            np.nan_to_num(error[_MARGIN:-_MARGIN], nan=1e9), 1e-4, 1e9
        )

    def _judge(self, is_last: bool) -> list[Guess]:
        estimate, error = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        firsts = {guess: guess.anchor + self._first - self._anchor for guess in self._guesses}
        scores = {
            guess: parity_score(guess.mode, first, estimate, error)
            for guess, first in firsts.items()
            if guess.mode.coding
        }
        best = max(scores, key=scores.__getitem__, default=None)
        if best and scores[best] > (_SURE_OF_TWO if self._from_preamble else _SURE):
            return [best]
        if not is_last:
            return []
        if best and self._from_preamble:
            return [best]
        uncoded = [guess for guess in self._guesses if not guess.mode.coding]
        return [g for g in uncoded if _fits_uncoded(g, firsts[g], estimate, error)][:1]


def _fits_uncoded(guess: Guess, first: int, estimate: Array, error: Array) -> bool:
    mode = guess.mode
    heard = (error < 1) & (mode.plan(first, len(estimate)).data >= 0)
    if np.count_nonzero(heard) < mode.frame_symbols:
        return False
    points = mode.constellation.points
    distances = np.abs(estimate[heard, None] - points) / np.abs(points[1:] - points[0]).min()
    if np.bincount(distances.argmin(1)).max() > _IDLE_SHARE * len(distances):
        return False
    distances = distances.min(1)
    return bool(np.quantile(distances, _UNCODED_SYMBOLS) < _UNCODED_DISTANCE)
