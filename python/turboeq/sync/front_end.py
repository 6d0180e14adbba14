"""From a radio's samples to symbols, at any timing and frequency."""

import math

import numpy as np

from ..conventions import Array, HasKernel, kernels
from ..equalizers.linear_estimators import silence_unusable
from ..training.common_phase import unit_phasors
from ..waveforms.pulses import PULSE_SPAN, root_raised_cosine
from .tuning import Tuning

#: Instants per symbol at which a filter is known. The rounding error is 50 dB down.
_TIMING_STEPS = 256
#: Up to this offset, in cycles per symbol, the filter loses under 0.05 dB by not being centred on
#: the signal, and the carrier is taken off after it, where there are fewer samples.
_SMALL_OFFSET = 0.03
#: The wide filter is a root-raised cosine for twice the symbol rate, with this roll-off. It is flat
#: over a signal of roll-off 0.4, and leaves the noise white at two samples per symbol.
_WIDE_ROLL_OFF = 0.3
#: A drift that turns the phase by less than this many cycles within one read is left out.
_SLIGHT_TURN = 1e-4


class FrontEnd(HasKernel):
    """A window on a stream, which can be read again and again through a filter.

    The stream has `samples_per_symbol` samples of root-raised-cosine pulses with this `roll_off`.
    At exactly 1 it has been through a matched filter already, and is read as it is.
    """

    def __init__(self, samples_per_symbol: float, roll_off: float) -> None:
        self.rate, self.roll_off = samples_per_symbol, roll_off
        #: Samples on either side of an instant that reading it needs.
        self.reach = 0 if self.rate == 1 else math.ceil(PULSE_SPAN * self.rate)
        self.kernel = self.make_kernel()
        self._store = np.empty(1 << 16, np.complex64)
        self.restart()

    def make_kernel(self) -> tuple[kernels.Sampler, kernels.Sampler]:
        """The matched filter, and the wide one."""
        if self.rate == 1:
            return (kernels.Sampler(np.eye(2), 1),) * 2
        phases = max(round(_TIMING_STEPS / self.rate), 1)
        lags = np.arange(1 - self.reach, self.reach + 1) - np.arange(phases + 1)[:, None] / phases
        matched = root_raised_cosine(lags / self.rate, self.roll_off) / self.rate
        # It must end below half of the sample rate.
        width = min(2 / self.rate, 1 / (1 + _WIDE_ROLL_OFF))
        wide = root_raised_cosine(lags * width, _WIDE_ROLL_OFF) * width
        return kernels.Sampler(matched, phases), kernels.Sampler(wide, phases)

    def restart(self) -> None:
        """Forgets the stream."""
        #: The stream's samples from `_first` to `end` are at the start of the store.
        self._first = self.end = 0

    def push(self, samples: Array, keep_from: float) -> None:
        """Appends samples. Those that reading from sample `keep_from` on does not need may go."""
        held = self.end - self._first
        if held + len(samples) > len(self._store):
            dropped = min(max(int(keep_from) - 2 * self.reach - self._first, 0), held)
            kept, held = self._store[dropped:held], held - dropped
            if 2 * (held + len(samples)) > len(self._store):
                self._store = np.empty(2 * (held + len(samples)), np.complex64)
            self._store[:held], self._first = kept, self._first + dropped
        self._store[held : held + len(samples)] = silence_unusable(samples)
        self.end += len(samples)

    def symbols_held(self, tuning: Tuning) -> int:
        """How many symbols, from number 0 on, have arrived whole."""
        return math.floor(tuning.symbol_at(self.end - 1 - self.reach)) + 1

    def read(
        self, tuning: Tuning, first: int, count: int, per_symbol: int = 1, wide: bool = False
    ) -> Array:
        """`count` symbols from number `first` on, as (count * per_symbol,) samples of the matched
        filter's output or the `wide` one's. Beyond the stream's ends there is silence."""
        frequency = tuning.frequency_at(first)
        samples = self.kernel[wide].sample(
            self._store[: self.end - self._first],
            tuning.time_at(first) - self._first,
            tuning.step / per_symbol,
            count * per_symbol,
            tuning.offset,
            tuning.phase_at(first),
            frequency / per_symbol,
            self.rate > 1 and abs(frequency) > _SMALL_OFFSET,
        )
        if abs(tuning.drift) * count**2 / 2 > _SLIGHT_TURN:
            times = np.arange(len(samples)) / per_symbol
            samples *= unit_phasors(-np.pi * tuning.drift * times * times)
        return samples
