"""A transmission's samples, in tune and by symbol number."""

import functools

import numpy as np

from ...conventions import Array
from ...sync.front_end import FrontEnd
from ...sync.tracker import Tracker
from ...sync.tuning import Tuning
from ...training.moving_estimate import Hints
from .demodulator import TAP_COUNT, known_symbols
from .mode import SYMBOL_RATE, Mode

#: By waveform: the symbols over which known ones are added up, and those between two measurements.
_SPANS = {"110a": (48, 480), "4285": (64, 512), "4539": (287, 574)}
#: The probes of 4539 repeat after 16 symbols, and show each path there with a quarter of its power,
#: or more where other paths add to that.
_SIDELOBES = {"4539": 0.5}
#: The symbols on each side of a path that its pulse reaches.
_SKIRT = 7
#: Even over a fixed path, a carrier whose drift changes is followed only this well.
_LEAST_DOPPLER = 1 / SYMBOL_RATE
#: Steps that are measured beyond those that are read; and at first, when little is known.
_AHEAD, _FIRST_AHEAD = 7, 14
#: The signal is gone after this many steps without it, which is 4 s. A look back ends sooner.
_PATIENCE, _PATIENCE_BACK = 20, 6
#: After so many steps without the signal, what follows its end is erased.
_QUIET = 3


def _change_point(samples: Array, falling: bool) -> int:
    """The symbol at which the power most likely falls, or rises."""
    power = np.sum(np.abs(samples[:: 1 if falling else -1]) ** 2, 1, float)
    count = np.arange(1, len(power))
    before = np.cumsum(power)[:-1] / count + 1e-6 * power.mean() + 1e-60
    after = np.cumsum(power[::-1])[-2::-1] / count[::-1] + 1e-6 * power.mean() + 1e-60
    cost = np.where(before > after, count * np.log(before) + count[::-1] * np.log(after), np.inf)
    at = int(count[np.argmin(cost)]) if np.isfinite(cost).any() else len(power)
    return at if falling else len(power) - at


class HfFollower:
    """For a `tuning` whose symbol 0 is the mode's symbol number `anchor`."""

    def __init__(self, front: FrontEnd, tuning: Tuning, mode: Mode, anchor: int) -> None:
        known = functools.partial(known_symbols, mode)
        self.tracker = Tracker(
            front, tuning.from_symbol(-anchor), anchor, known, *_SPANS[mode.waveform]
        )
        self._step, self._least_end = self.tracker.step, self.tracker.end + _FIRST_AHEAD
        self._steps: dict[int, Array] = {}
        self._delay: int | None = None
        self._sidelobes = _SIDELOBES.get(mode.waveform, 0.0)
        #: For the rule, once samples have been read.
        self.hints = Hints(None, _LEAST_DOPPLER)
        #: The symbol at which the signal starts, if look_back() has found that.
        self.start: int | None = None

    @property
    def is_gone(self) -> bool:
        return self.tracker.end - self.tracker.heard.stop >= _PATIENCE

    @property
    def heard_until(self) -> int:
        """About the last symbol at which the signal was there."""
        return self.tracker.heard.stop * self._step

    def reach(self, symbol: int, ended: bool) -> bool:
        """Measures far enough to read up to this symbol. Returns False if samples are missing."""
        tracker = self.tracker
        while (
            tracker.end < max(symbol // self._step + 1 + _AHEAD, self._least_end)
            and not self.is_gone
        ):
            if not tracker.advance(ended):
                return False
        return True

    def wait_out_fade(self, symbol: int, ended: bool) -> bool:
        """Measures on until the signal shows beyond this symbol, or is gone; or samples are
        missing, which gives False."""
        while self.heard_until <= symbol + 2 * self._step and not self.is_gone:
            if not self.tracker.advance(ended):
                return False
        return True

    def look_back(self, earliest: float) -> int:
        """Finds the symbol at which the signal starts, but none before the sample `earliest`."""
        tracker, step = self.tracker, self._step
        tracker.look_back(earliest, _PATIENCE_BACK)
        first = (tracker.heard.start - 2) * step
        around = np.vstack([tracker.read(first + n * step, 0) for n in range(5)])
        tuning = tracker.tuning_at(first)
        self.start = first + max(
            _change_point(around, falling=False), int(tuning.symbol_at(earliest))
        )
        return self.start

    def read(self, symbols: range) -> Array:
        """(symbols, 2) samples, with zeros where the signal is known not to be. Later calls cannot
        start earlier."""
        tracker, step = self.tracker, self._step
        if self._delay is None:
            early, late = tracker.spread(self._sidelobes)
            self._delay = round((early + late - TAP_COUNT) / 2)
            delays = np.arange(TAP_COUNT) + self._delay
            if self._sidelobes:
                likely = (delays >= early - _SKIRT) & (delays <= late + _SKIRT)
                self.hints = Hints(likely, _LEAST_DOPPLER)
        last = tracker.heard.stop
        has_ended = tracker.end - last >= _QUIET and (last - 3) * step < symbols.stop
        end = symbols.stop // step + 1
        steps = range(symbols.start // step, max(end, last + 1) if has_ended else end)
        held = self._steps
        self._steps = {
            n: held[n] if n in held else tracker.read(n * step, self._delay) for n in steps
        }
        samples, first = np.vstack(list(self._steps.values())), steps.start * step
        if has_ended:
            near = max((last - 3) * step - first, 0)
            around = samples[near : max((last + 1) * step - first, 0)]
            samples[near + (_change_point(around, falling=True) if len(around) > 1 else 0) :] = 0
        if self.start is not None:
            samples[: max(self.start - self._delay - first, 0)] = 0
        return samples[symbols.start - first : symbols.stop - first]
