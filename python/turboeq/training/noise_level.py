"""A running estimate of the noise variance from the errors of channel fits."""

from dataclasses import dataclass

#: The estimate remembers this many samples, which makes it good to about 2%.
_MEMORY = 2000
#: However many unknowns a fit has, it is not taken to have absorbed more of the noise than this.
_MOST_FITTED = 0.7
#: From this many samples on, a measurement that is off by this factor is no chance. The past then
#: counts for only this share of the measurement.
_SURE_SAMPLES, _SURPRISE, _PAST_SHARE = 30, 2.0, 1 / 3
#: One frame moves the estimate by this factor at most, so that a glitch does little harm.
_LARGEST_STEP = 4.0
#: Single precision cannot resolve noise more than 70 dB below the signal.
LEAST_NOISE_SHARE = 1e-7


@dataclass(slots=True)
class NoiseLevel:
    #: The complex noise variance, and how many samples it rests on.
    variance: float
    weight: float

    def add(self, error: float, samples: float, fitted: float, power: float) -> None:
        """Takes the mean squared `error` of a fit with `fitted` free parameters to so many
        `samples`, whose mean power, signal and noise together, is `power`."""
        free = samples - min(fitted, _MOST_FITTED * samples)
        ratio = error * samples / free / self.variance
        if free > _SURE_SAMPLES and not 1 / _SURPRISE < ratio < _SURPRISE:
            self.weight = min(self.weight, free * _PAST_SHARE)
        self.weight = min(self.weight + free, max(_MEMORY, 2 * free))
        step = 1 + free / self.weight * (min(ratio, _LARGEST_STEP) - 1)
        variance = self.variance * max(step, 1 / _LARGEST_STEP)
        self.variance = min(max(variance, LEAST_NOISE_SHARE * power), power)
