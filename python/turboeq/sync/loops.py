"""The loops that keep a tuning on a signal's carrier and clock."""

import cmath
import math
from dataclasses import dataclass, replace

from .sounding import Sounding
from .tuning import Tuning

#: An error of more standard deviations than this means that the loop was too sure of itself.
_SURPRISE = 3.0
#: The newest sounding's share in the running strength of the timing line.
_LINE_STEP = 0.3


@dataclass
class _Slope:
    """A Kalman filter's covariance for a value and its slope, both of which take a random walk."""

    #: The variances of the two, and what each symbol adds to those.
    value: float
    slope: float
    value_walk: float
    slope_walk: float
    both: float = 0.0

    def correct(self, elapsed: float, error: float, variance: float) -> tuple[float, float]:
        """The corrections to the value and the slope, for an `error` of the value that was
        measured with this `variance`, so many symbols after the last one."""
        self.value += elapsed * (2 * self.both + elapsed * self.slope + self.value_walk)
        self.both += elapsed * self.slope
        self.slope += elapsed * self.slope_walk
        if not math.isfinite(variance):
            return 0.0, 0.0
        self.value = max(self.value, (error / _SURPRISE) ** 2 - variance)
        gain, slope_gain = self.value / (self.value + variance), self.both / (self.value + variance)
        self.slope -= slope_gain * self.both
        self.value, self.both = self.value * (1 - gain), self.both * (1 - gain)
        return gain * error, slope_gain * error


class CarrierLoop:
    """Follows a carrier's frequency and its drift. The phase is the training rule's to follow.

    The arguments are standard deviations of the first tuning's errors: in cycles per symbol, and
    in cycles per symbol per symbol.
    """

    #: In 10,000 symbols, the frequency may wander by 1e-5 and the drift by 3e-8. A satellite's pass
    #: at 9,600 symbols per second changes the drift more slowly than that.
    _FREQUENCY_WALK, _DRIFT_WALK = 1e-14, 1e-19

    def __init__(self, frequency: float, drift: float) -> None:
        self._filter = _Slope(frequency**2, drift**2, self._FREQUENCY_WALK, self._DRIFT_WALK)
        #: The last frequency error measured.
        self.error = 0.0

    def steer(self, tuning: Tuning, sounding: Sounding, elapsed: float, age: float) -> Tuning:
        """Corrects a tuning from its symbol 0 on, without a jump in phase.

        The sounding's middle lay `age` symbols before that, and `elapsed` after the last one's.
        """
        self.error, variance = sounding.frequency()
        frequency, drift = self._filter.correct(elapsed, self.error, variance)
        return replace(
            tuning, frequency=tuning.frequency + frequency + age * drift, drift=tuning.drift + drift
        )


class ClockLoop:
    """Follows a symbol clock, holding the response in place and on its best sampling phase.

    Args:
        timing: The standard deviation of the first tuning's timing error, in symbols.
        rate: The same for its clock's relative error.
        roll_off: The pulse's, or 0 to leave the sampling phase as it is.
    """

    #: In 10,000 symbols, the timing may wander by 0.03 symbols and the clock by 3 ppm.
    _TIMING_WALK, _RATE_WALK = 1e-7, 1e-15
    #: No measurement is better than this many symbols, since echoes that fade move the response.
    _BEST_TIMING = 0.02

    def __init__(self, timing: float, rate: float, roll_off: float) -> None:
        self._filter = _Slope(timing**2, rate**2, self._TIMING_WALK, self._RATE_WALK)
        # The timing line of a single path. Two paths half a symbol apart have none.
        self._full_line = roll_off / 8
        self._strength: float | None = None
        self._home: float | None = None
        #: The samples per symbol that it has found, which a tuning has but for its corrections.
        self.step: float | None = None
        #: The last timing error measured, in symbols.
        self.error = 0.0

    def _measure(self, sounding: Sounding) -> tuple[float, float]:
        """How many symbols later the signal should be read, and the variance of that.

        The timing line gives the best phase. Where it is weak, all phases are alike, and the centre
        of energy is held where it was.
        """
        line, centre = sounding.timing_line(), sounding.centre()
        strength = min(2 * abs(line) / self._full_line, 1) if self._full_line else 0.0
        earlier = strength if self._strength is None else self._strength
        share = self._strength = earlier + _LINE_STEP * (strength - earlier)
        by_line = -cmath.phase(line) / (2 * math.pi)
        home = centre if self._home is None else self._home
        self._home = home + share**2 * (centre - by_line - home)
        # One tap's error turns the line, of which the band's edges alone are made.
        line_variance = 1 / (8 * math.pi**2 * self._full_line) if self._full_line else 0.0
        variance = sounding.delay_variance() * (share * line_variance + 4 * (1 - share))
        return centre - self._home, variance + self._BEST_TIMING**2

    def steer(
        self, tuning: Tuning, sounding: Sounding, elapsed: float, age: float, ahead: int
    ) -> Tuning:
        """As CarrierLoop.steer(). The timing is made up smoothly, over the next `ahead` symbols."""
        step = tuning.step if self.step is None else self.step
        self.error, variance = self._measure(sounding)
        # Back where it was measured, the tuning was off by what it has made up since.
        expected = age * (tuning.step - step)
        timing, rate = self._filter.correct(elapsed, self.error - expected / step, variance)
        self.step = step * (1 + rate)
        return replace(tuning, step=self.step + (timing + age * rate) * step / ahead)
