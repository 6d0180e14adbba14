"""From a radio's samples to one sample a symbol, at any timing and frequency."""

import math
from dataclasses import dataclass

import numpy as np

from ...conventions import Array, HasKernel, kernels
from ...equalizers.linear_estimators import silence_unusable
from ...waveforms.pulses import root_raised_cosine
from .format import PULSE_SPAN, ROLL_OFF

#: Instants per symbol at which the filter is known. The rounding error is 50 dB down.
_TIMING_STEPS = 256


@dataclass
class Tuning:
    """How to read one burst."""

    #: The sample of the stream at which symbol 0 is read, and the samples from one to the next.
    start: float
    step: float
    #: In cycles a symbol.
    frequency: float = 0.0
    #: The DC offset after the matched filter.
    offset: complex = 0j


class FrontEnd(HasKernel):
    """A window on the stream, behind the matched filter."""

    def __init__(self, samples_per_symbol: float) -> None:
        self.rate = samples_per_symbol
        self.reach = math.ceil(PULSE_SPAN * self.rate)
        self.kernel = self.make_kernel()
        self._store = np.empty(1 << 16, np.complex64)
        #: The stream's samples from `_first` to `end` are at the start of the store.
        self._first = self.end = 0

    def make_kernel(self) -> kernels.Sampler:
        phases = max(round(_TIMING_STEPS / self.rate), 1)
        times = (
            np.arange(1 - self.reach, self.reach + 1) - np.arange(phases + 1)[:, None] / phases
        ) / self.rate
        return kernels.Sampler(root_raised_cosine(times, ROLL_OFF) / self.rate, phases)

    def restart(self) -> None:
        """Forgets the stream."""
        self._first = self.end = 0

    def push(self, samples: Array, keep_from: float) -> None:
        """Appends samples. Those that reading from `keep_from` on does not need may go."""
        held = self.end - self._first
        if held + len(samples) > len(self._store):
            dropped = min(max(int(keep_from) - 2 * self.reach - self._first, 0), held)
            kept, held = self._store[dropped:held], held - dropped
            if 2 * (held + len(samples)) > len(self._store):
                self._store = np.empty(2 * (held + len(samples)), np.complex64)
            self._store[:held], self._first = kept, self._first + dropped
        self._store[held : held + len(samples)] = silence_unusable(samples)
        self.end += len(samples)

    def read(self, tuning: Tuning, first: int, count: int, per_symbol: int = 1) -> Array:
        """`count` symbols from number `first` on. Beyond the stream's ends there is silence."""
        time = tuning.start + first * tuning.step - self._first
        return self.kernel.sample(
            self._store[: self.end - self._first],
            time,
            tuning.step / per_symbol,
            count * per_symbol,
            tuning.offset,
            tuning.frequency * first % 1,
            tuning.frequency / per_symbol,
        )
