"""Estimates a response of thousands of taps, at a cost near N log N.

It is a Kalman filter that keeps only each tap's own variance. That loses little, since random
symbols leave the taps' errors almost uncorrelated. Each update is a regularized least-squares fit,
solved by conjugate gradients with FFTs.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..conventions import Array

_GRADIENT_STEPS = 4
#: Rounds in which the delay profile is learned, and the taps over which it is smoothed.
_PROFILE_ROUNDS, _PROFILE_SPAN = 4, 15
#: No tap is taken to be weaker than this share of the whole response.
_LEAST_TAP = 1e-7
#: The least change that is expected between updates, as a share of each tap's power.
_LEAST_CHANGE = 1e-5
#: Keeps a silent branch from dividing by 0. Samples should have a power near 1.
_TINY = 1e-12


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


class Excitation:
    """The symbols behind some samples: `tap_count` - 1 earlier ones, then one for each sample."""

    def __init__(self, symbols: Array, tap_count: int) -> None:
        self._lead, self.count = tap_count - 1, len(symbols) - tap_count + 1
        self._size = scipy.fft.next_fast_len(len(symbols))
        self._spectrum = scipy.fft.fft(symbols.astype(np.complex64), self._size)
        sums = np.concatenate([[0], np.cumsum(_power(symbols), dtype=float)])
        #: The energy that has passed through each tap.
        self.energy = (sums[self.count :] - sums[:tap_count])[::-1].astype(np.float32) + 1e-3

    def through(self, taps: Array) -> Array:
        """(branches, taps) to (branches, samples)."""
        whole = scipy.fft.ifft(scipy.fft.fft(taps, self._size) * self._spectrum)
        return whole[:, self._lead : self._lead + self.count]

    def correlate(self, samples: Array) -> Array:
        """The adjoint of through()."""
        padded = np.zeros((len(samples), self._size), np.complex64)
        padded[:, self._lead : self._lead + self.count] = samples
        return scipy.fft.ifft(scipy.fft.fft(padded) * self._spectrum.conj())[:, : self._lead + 1]


@dataclass(frozen=True)
class LongResponse:
    """Each array is (branches, taps)."""

    taps: Array
    #: Each tap's expected squared error, and its expected power.
    doubt: Array
    profile: Array

    @staticmethod
    def fitted(sent: Excitation, heard: Array) -> tuple["LongResponse", Array]:
        """From known symbols alone; and (branches, samples) of noise such as its use will leave."""
        power = _power(heard).mean(1, keepdims=True) + _TINY
        profile = power * np.full(len(sent.energy), 1 / len(sent.energy), np.float32)
        taps, noise_var = np.zeros(profile.shape, np.complex64), power / 10
        for _ in range(_PROFILE_ROUNDS):
            fit = LongResponse(np.zeros_like(taps), profile, profile).solved(
                sent, heard, noise_var, taps
            )
            taps, left = fit.taps, heard - sent.through(fit.taps)
            # MacKay's update: a tap counts only as far as the samples, not the prior, have set it.
            measured = profile * sent.energy / (profile * sent.energy + noise_var)
            used = measured.sum(1, keepdims=True) / sent.count
            noise_var = _power(left).mean(1, keepdims=True) / (1 - used) + _TINY
            profile = uniform_filter1d(_power(taps), _PROFILE_SPAN) / (
                uniform_filter1d(measured, _PROFILE_SPAN) + _TINY
            )
            profile = np.maximum(profile, _LEAST_TAP * power)
        return replace(fit, profile=profile), left * np.sqrt((1 + used) / (1 - used))

    def updated(self, sent: Excitation, left: Array) -> "LongResponse":
        """After samples of which these taps `left` so much unexplained. They also show how much
        the response has changed, and so how much of the past to forget."""
        noise_var = _power(left).mean(1, keepdims=True) + _TINY
        usual = self.doubt + noise_var / sent.energy
        excess = _power(sent.correlate(left) / sent.energy) / usual - 1
        weights = (self.profile / usual).astype(float)
        change = (weights * excess).sum(1, keepdims=True) / (weights**2).sum(1, keepdims=True)
        change = np.clip(change, _LEAST_CHANGE, 1).astype(np.float32)
        aged = replace(self, doubt=self.doubt + change * self.profile)
        # What the taps' errors explain is not noise.
        explained = (aged.doubt * sent.energy).sum(1, keepdims=True) / sent.count
        noise_var = np.maximum(noise_var - explained, noise_var / 4)
        fit = aged.solved(sent, left, noise_var, np.zeros_like(self.taps))
        # An echo that appears where there was none must be able to grow.
        seen = uniform_filter1d(_power(fit.taps) + fit.doubt, _PROFILE_SPAN)
        return replace(fit, profile=(self.profile + seen) / 2)

    def solved(
        self, sent: Excitation, left: Array, noise_var: Array, guess: Array
    ) -> "LongResponse":
        """The taps plus the likeliest correction, which is sought from `guess` on."""
        ridge = noise_var / self.doubt
        scale, change = 1 / (sent.energy + ridge), guess
        slope = sent.correlate(left - sent.through(change)) - ridge * change
        direction, before = np.zeros_like(change), np.ones_like(noise_var)
        for _ in range(_GRADIENT_STEPS):
            size = (_power(slope) * scale).sum(1, keepdims=True) + _TINY**2
            direction, before = scale * slope + size / before * direction, size
            bent = sent.correlate(sent.through(direction)) + ridge * direction
            step = size / ((direction.conj() * bent).real.sum(1, keepdims=True) + _TINY**2)
            change, slope = change + step * direction, slope - step * bent
        return LongResponse(self.taps + change, noise_var * scale, self.profile)
