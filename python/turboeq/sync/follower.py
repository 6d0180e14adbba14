"""Runs a receiver on a signal that has been found, and keeps it on the carrier and the clock."""

import copy
from collections import deque

import numpy as np

from ..conventions import Array, certain
from ..receivers.received import Received, joined
from ..receivers.turbo import TurboReceiver
from .front_end import FrontEnd
from .loops import CarrierLoop, ClockLoop
from .pilot_search import Candidate
from .sounding import Sounding, fit_taps, sound
from .tuning import Tuning

#: Symbols between two corrections: few at first or while errors are large, and more when all is
#: calm, so that the loops cost little beside the receiver.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 400, 6400
#: A correction measures at most this many of the last symbols.
_MOST_SOUNDED = 1000
#: All is calm while the carrier's error turns the phase by less than this many cycles in an
#: interval, and the timing is off by less than this many symbols.
_CALM_TURN, _CALM_TIMING = 0.1, 0.12
#: Standard deviations of what a search leaves: frequency and drift, timing and clock.
_FIRST_CARRIER, _FIRST_CLOCK = (1e-4, 1e-7), (0.1, 2e-4)
#: Symbols of a candidate's training from which the first taps are fitted.
_TRAINING = 400
#: Symbols that are read at a time.
_PIECE = 1024
#: Enough for the frames that wait to be judged.
_TUNINGS_KEPT = 32


def tap_count_of(receiver: TurboReceiver) -> int:
    """The delays, in symbols, over which the receiver's rule learns the channel."""
    return receiver.rule.tap_count or receiver.rule.history + 1


class Follower:
    """Decodes from a candidate's first frame on, with a copy of `receiver`.

    Its symbols are numbered from that frame's first. Corrections come at fixed symbols, so the
    result does not depend on how the samples arrive.
    """

    def __init__(self, front: FrontEnd, receiver: TurboReceiver, candidate: Candidate) -> None:
        self._front, self._link, self._index = front, receiver.link, candidate.cycle_index
        self.receiver = copy.deepcopy(receiver)
        self._tap_count = tap_count_of(receiver)
        #: It holds from symbol `_origin` on, which is its own number 0.
        self._tuning, self._origin = candidate.tuning, 0
        #: (origin, tuning) before each of the last corrections, the latest first.
        self._earlier: deque[tuple[int, Tuning]] = deque(maxlen=_TUNINGS_KEPT)
        self._carrier = CarrierLoop(*_FIRST_CARRIER)
        self._clock = ClockLoop(*_FIRST_CLOCK, front.roll_off)
        #: Symbols given to the receiver, and frames that it has returned.
        self._read = self.frames = 0
        self._interval, self._sounded = _SHORTEST_INTERVAL, 0.0
        self._due = self._whole_frames(self._interval) + self.receiver.stream.lookahead
        self._recent: list[Received] = []
        self._start(candidate)

    def _whole_frames(self, symbols: float) -> int:
        length = self._link.frame_length
        return max(round(symbols / length), 1) * length

    def _samples(self, first: int, count: int) -> Array:
        per_symbol = self.receiver.branches.samples_per_symbol
        return self._front.read(
            self._tuning, first - self._origin, count, per_symbol, per_symbol > 1
        )

    def _samples_on_grid(self, first: int, end: int) -> Array:
        """Read in whole pieces at fixed places, so that even the rounding is always the same."""
        skipped, each = (first - self._origin) % _PIECE, self.receiver.branches.samples_per_symbol
        pieces = [self._samples(at, _PIECE) for at in range(first - skipped, end, _PIECE)]
        return np.concatenate(pieces)[skipped * each :][: (end - first) * each]

    def _start(self, candidate: Candidate) -> None:
        receiver, lead = self.receiver, self.receiver.stream.history + 1
        if candidate.training is None:
            receiver.stream.restart()
            receiver.stream.skip(self._samples(-lead, lead), candidate.cycle_index)
            return
        known = candidate.training[:_TRAINING]
        fit = fit_taps(self._samples(candidate.training_at, len(known)), known, self._tap_count)
        receiver.start_from(*fit, self._samples(-lead, lead), candidate.cycle_index)

    def candidate(self, frame: int) -> Candidate:
        """Where this frame starts, by the tuning that it was read with."""
        first, tunings = (
            frame * self._link.frame_length,
            [(self._origin, self._tuning), *self._earlier],
        )
        origin, tuning = next((each for each in tunings if each[0] <= first), tunings[-1])
        tuning = tuning.from_symbol(first - origin)
        return Candidate(tuning, (self._index + frame) % self._link.pilots.cycle)

    @property
    def clock_offset(self) -> float:
        """By what share the samples per symbol exceed the nominal number."""
        return (self._clock.step or self._tuning.step) / self._front.rate - 1

    def advance(self, ended: bool = False) -> tuple[Received, Array] | None:
        """The frames up to the next correction, or as far as there are samples; and the sample at
        which each is read. None if there is nothing to do until more samples come."""
        held = self._origin + self._front.symbols_held(self._tuning)
        length, lookahead = self._link.frame_length, self.receiver.stream.lookahead
        if ended:  # a frame that has begun to arrive by its last tap is whole
            last = self._origin + self._tuning.symbol_at(self._front.end) + self._tap_count
            held = int(last) // length * length + lookahead
        end = min(held, self._due)
        if end < (self.frames + 1) * length + lookahead:
            return None
        out = self.receiver.receive(self._samples_on_grid(self._read, end))
        firsts = (self.frames + np.arange(len(out.ok))) * length - self._origin
        times = self._tuning.start + firsts * self._tuning.step
        self._read, self.frames = end, self.frames + len(out.ok)
        self._recent.append(out)
        if end == self._due:
            self._correct()
        return out, times

    def trial(self, frames: int) -> Received:
        """In place of advance(): the first frames, with no correction."""
        count = frames * self._link.frame_length + self.receiver.stream.lookahead
        return self.receiver.receive(self._samples(0, count))

    def sounding(self, out: Received, end: int) -> tuple[Sounding, float]:
        """By the last of the frames `out`, which end at frame `end`; and its middle symbol."""
        link = self._link
        count = min(len(out.ok), self._whole_frames(_MOST_SOUNDED) // link.frame_length)
        words = certain(link.code.encode(out.bits[-count:]))
        llr = np.where(out.ok[-count:, None], words, out.llr[-count:])
        mean, variance = link.soft_samples(llr, self._index + end - count)
        first = end * link.frame_length - len(mean)
        found = sound(
            self._front, self._tuning, first - self._origin, mean, variance, self._tap_count
        )
        return found, first + len(mean) / 2

    def _correct(self) -> None:
        sounding, middle = self.sounding(joined(self._recent), self.frames)
        elapsed, age = middle - self._sounded, self._read - middle
        tuning = self._tuning.from_symbol(self._read - self._origin)
        tuning = self._carrier.steer(tuning, sounding, elapsed, age)
        calm = abs(self._carrier.error) * self._interval < _CALM_TURN
        calm &= abs(self._clock.error) < _CALM_TIMING
        longer = self._interval * (1.5 if calm else 0.5)
        self._interval = int(min(max(longer, _SHORTEST_INTERVAL), _LONGEST_INTERVAL))
        ahead = self._whole_frames(self._interval)
        if self._front.rate > 1:
            tuning = self._clock.steer(tuning, sounding, elapsed, age, ahead)
        self._earlier.appendleft((self._origin, self._tuning))
        self._tuning, self._origin, self._due = tuning, self._read, self._due + ahead
        self._recent, self._sounded = [], middle
