"""Channel tracking: estimate the taps and their drift, and set the equalizer in closed form."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..channels.linear import energy_of
from ..conventions import Array, kernels
from ..equalizers.base import Equalizer, LinearChannelEqualizer
from ..link import Link
from ..registry import part
from ..waveforms.base import CyclicPrefix
from .base import TEACHERS, Frame, Rule, from_pairs, pairs

# The drift is how fast a tap's slope wanders, with the frame as the unit of time. For Jakes fading
# it is about (2 pi Doppler)^3; these are for 0.0001, 0.01 and 0.1 Doppler cycles a frame.
_LEAST_DRIFT, _FIRST_DRIFT, _MOST_DRIFT = 2e-10, 2e-4, 0.2
#: A change of power by this factor from one frame to the next is a new channel.
POWER_JUMP = 4.0
#: The noise estimate remembers this many samples.
_NOISE_MEMORY = 2000


class _Track:
    """All that is known about one channel."""

    def __init__(
        self, taps: Array, doubt: float, power: float, noise_var: float, period: int
    ) -> None:
        slope_variance = power * (0.06 / period) ** 2
        self.filter = kernels.TapFilter(taps, doubt / len(taps), slope_variance / len(taps))
        self.power = power
        self.noise_var = noise_var
        self.noise_weight = 2.0
        self.drift = _FIRST_DRIFT
        self.time: float | None = None
        self.decoded = 0
        self.failures = 0
        self.misfits = 0


@part("rule", "tracking")
class TrackingRule(Rule):
    """Follows `tap_count` channel taps and their slopes with a Kalman filter.

    It finds the noise and the rate of change by itself. The `teacher` is "decoder" (pilots and the
    decoder's soft symbols) or "pilots". The channel must change little within a frame.
    """

    name = "tracking"

    def __init__(self, tap_count: int = 8, teacher: str = "decoder") -> None:
        self.tap_count = checks.integer("tap_count", tap_count, 1, 256)
        self.teacher = checks.choice("teacher", teacher, TEACHERS)
        self._track: _Track | None = None
        self._shelved: _Track | None = None

    def attach(self, link: Link, equalizer: Equalizer) -> None:
        self._equalizer = checks.instance("the equalizer", equalizer, LinearChannelEqualizer)
        self._equalizer._fit_size(self.tap_count)
        if link.waveform and type(link.waveform) is not CyclicPrefix:
            raise ValueError(
                f"the channel can be tracked with a cyclic prefix, but not with {link.waveform}"
            )
        self._prefix: Any = link.waveform
        self._track = self._shelved = None
        self._symbols = link.constellation._kernel
        self._energy = link.constellation.energy
        self._period = link.frame_length
        self._pilots = link.pilots.count
        self.history = 0 if self._prefix else self.tap_count - 1
        self.taps = np.zeros(self.tap_count, np.complex64)

    def begin(self, frame: Frame) -> None:
        power = frame.power()
        self._usable = power > 0
        self.extra_iterations = 0
        if not self._usable:
            return
        track = self._track
        if track is None or not 1 / POWER_JUMP < power / track.power < POWER_JUMP:
            track = self._change_track(power)
        track.power += 0.5 * (power - track.power)
        time = frame.position + frame.start
        if track.time is not None and time > track.time:
            # After a long gap the slopes say nothing, so go no further than they hold.
            track.filter.predict(
                min(time - track.time, 8 * self._period), track.drift / self._period**3
            )
        if track.time is None and not track.decoded and self._pilots > 3 * self.tap_count:
            self._guess_noise(track, frame)
        track.time = time
        if track.decoded and not track.failures:
            self._tune(track.filter)
            return
        # Without a lock, this frame's pilots and data are worth using on the frame itself.
        self._try(frame, frame.known)
        if self.teacher == "decoder" and not track.decoded:
            self.extra_iterations = 4

    def refine(self, frame: Frame) -> None:
        if self._usable and self.teacher == "decoder":
            self._try(frame, frame.beliefs())

    def learn(self, frame: Frame) -> None:
        track = self._track
        if not self._usable or track is None:
            return
        decoded = frame.ok and self.teacher == "decoder"
        updated = track.filter if decoded else track.filter.copy()
        llr = frame.beliefs() if self.teacher == "decoder" else frame.known
        weight, before, after, blur, doubt, agreement = self._update(updated, frame, llr)
        if weight == 0:
            return
        track.decoded += frame.ok
        track.failures = 0 if frame.ok else track.failures + 1
        expected = track.noise_var + blur + doubt * self._energy
        if not frame.ok and weight >= 1 and before > expected * (1.5 + 4 / math.sqrt(weight)):
            # One misfit may be a glitch and is forgotten. More mean that the channel has changed.
            track.misfits += 1
            if track.misfits > 1:
                self._start_over(track)
            return
        track.misfits = 0
        track.filter = updated
        track.drift = min(max(track.drift * math.exp(0.7 * agreement), _LEAST_DRIFT), _MOST_DRIFT)
        self._measure_noise(track, weight, after - blur, doubt * self._energy)
        if track.failures == 32 and self._pilots:
            self._start_over(track)

    def _guess_noise(self, track: _Track, frame: Frame) -> None:
        """A long first frame must not be detected with a noise level that is only assumed."""
        assumed = track.noise_weight
        for _round in range(4):
            weight, _, after, blur, doubt, _ = self._update(track.filter.copy(), frame, frame.known)
            if weight > 2 * self.tap_count:
                self._measure_noise(track, weight, after - blur, doubt * self._energy)
            track.noise_weight = assumed

    def _measure_noise(self, track: _Track, weight: float, error: float, doubt: float) -> None:
        # The fit has taken up some of the noise: up to one sample's worth for each tap.
        taps = self.tap_count
        used = min(taps * doubt / (doubt + taps * track.noise_var / weight), 0.7 * weight)
        weight -= used
        ratio = error * (weight + used) / weight / track.noise_var
        if weight > 30 and not 0.5 < ratio < 2:
            track.noise_weight = min(track.noise_weight, weight / 3)
        track.noise_weight = min(track.noise_weight + weight, max(_NOISE_MEMORY, 2 * weight))
        step = 1 + weight / track.noise_weight * (min(ratio, 4) - 1)
        track.noise_var = min(
            max(track.noise_var * max(step, 0.25), 1e-7 * track.power), track.power
        )
        self.noise_var = track.noise_var

    def _change_track(self, power: float) -> _Track:
        """A burst of interference or a dropout must not cost the lock, so a good track is shelved
        until the power is back at its level."""
        old, shelved = self._track, self._shelved
        if shelved and 1 / POWER_JUMP < power / shelved.power < POWER_JUMP:
            self._track, self._shelved = shelved, None
        else:
            self._track = self._fresh_track(power)
        if old and old.decoded:
            self._shelved = old
        return self._track

    def _fresh_track(self, power: float) -> _Track:
        taps = np.zeros(self.tap_count, np.complex64)
        return _Track(taps, power / self._energy, power, 0.1 * power, self._period)

    def _start_over(self, old: _Track) -> None:
        if not self._pilots:
            old.filter.loosen(0.02 * old.power / self._energy / self.tap_count)
            return
        self._track = self._fresh_track(old.power)
        # The lock may have been lost to fading faster than was assumed.
        self._track.drift = min(max(old.drift * (3 if old.decoded else 1), _FIRST_DRIFT), 1e-2)

    def _update(self, tap_filter: Any, frame: Frame, llr: Array) -> tuple[float, ...]:
        assert self._track
        mean, variance = self._symbols.moments(None, None, llr)
        samples, start, end = frame.samples, frame.start, frame.end
        if self._prefix:
            mean, variance = self._prefix.add(mean), self._prefix.add(variance)
        missing = self.tap_count - 1 - start
        if missing > 0:
            samples, mean = np.pad(samples, (missing, 0)), np.pad(mean, (missing, 0))
            variance = np.pad(
                variance, (missing, 0), constant_values=self._energy if frame.position else 0
            )
            start, end = start + missing, end + missing
        return tap_filter.update(samples, mean, variance, start, end, self._track.noise_var)

    def _try(self, frame: Frame, llr: Array) -> None:
        """Tunes to this frame as well, without committing to it: learn() counts it only once."""
        assert self._track
        trial = self._track.filter.copy()
        self._update(trial, frame, llr)
        self._tune(trial)

    def _tune(self, tap_filter: Any) -> None:
        assert self._track
        self.taps, doubt = tap_filter.estimate()
        self._equalizer._tune(self.taps, self._track.noise_var + doubt * self._energy)

    def start_from(self, taps: Array, doubt: float, noise_var: float) -> None:
        track = _Track(
            taps, doubt, energy_of(taps) * self._energy + noise_var, noise_var, self._period
        )
        track.decoded, track.noise_weight = 1, 100.0
        self._track, self._shelved, self.noise_var = track, None, noise_var
        self._tune(track.filter)

    def state(self) -> dict[str, Any]:
        track = self._track
        if track is None:
            raise ValueError("nothing to save yet: no frame has been received")
        taps, doubt = track.filter.estimate()
        numbers = {"doubt": doubt, "noise_var": track.noise_var}
        return {"taps": pairs(taps), "drift": track.drift, **numbers}

    def restore(self, state: dict[str, Any]) -> None:
        taps = from_pairs("taps", state.get("taps"), self.tap_count)
        doubt, noise_var, drift = (
            checks.number(name, state.get(name), 1e-40, 1e30)
            for name in ("doubt", "noise_var", "drift")
        )
        self.start_from(taps, doubt, noise_var)
        assert self._track
        self._track.drift = min(drift, _MOST_DRIFT)
