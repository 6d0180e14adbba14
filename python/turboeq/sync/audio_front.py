"""From a recording's real audio to symbols, at any timing."""

from dataclasses import replace

import numpy as np

from ..conventions import Array
from .downconverter import Downconverter
from .front_end import FrontEnd
from .tuning import Tuning

#: Samples a symbol after the downconverter. A Tuning counts in these.
STEP = 2
#: A sample is a click if its magnitude is this many times the usual one, which is this percentile.
#: Gaussian samples exceed that once in 100,000.
_CLICK, _USUAL_PERCENTILE = 2.5, 85


class AudioFront:
    """A window on audio with one or more channels. Rates and the carrier are in hertz."""

    def __init__(
        self, rate: float, carrier: float, symbol_rate: float, roll_off: float, channels: int
    ) -> None:
        edge = (1 + roll_off) / 2 * symbol_rate
        self._converters = [
            Downconverter(rate, carrier, edge, symbol_rate, STEP * symbol_rate)
            for _ in range(channels)
        ]
        self._fronts = [FrontEnd(STEP, roll_off) for _ in range(channels)]
        #: The carrier, in cycles a symbol.
        self.carrier = carrier / symbol_rate

    def push(self, audio: Array, keep_from: float, last: bool) -> None:
        """Appends (samples, channels). Nothing before `keep_from` will be read again."""
        for converter, front, column in zip(self._converters, self._fronts, audio.T, strict=True):
            front.push(converter.convert(column.astype(np.complex64), last), keep_from)

    def symbols_held(self, tuning: Tuning) -> int:
        return self._fronts[0].symbols_held(tuning)

    def read(self, tuning: Tuning, first: int, count: int) -> Array:
        """(channels, count) symbols from number `first` on, with clicks set to 0."""
        rows = np.array([front.read(tuning, first, count) for front in self._fronts])
        sizes = np.abs(rows)
        rows[sizes > _CLICK * np.percentile(sizes, _USUAL_PERCENTILE, 1, keepdims=True)] = 0
        return rows

    def steered(self, tuning: Tuning, symbol: float, phase: float, frequency: float) -> Tuning:
        """Takes out a further `phase` at this symbol, in cycles, and `frequency` a symbol.

        Sound has no oscillator of its own: a clock's error or a movement delays the carrier and
        the symbols alike. So the carrier's phase, which is easy to measure, gives the timing too.
        """
        phase -= symbol * frequency
        return replace(
            tuning,
            start=tuning.start - STEP * phase / self.carrier,
            step=tuning.step - STEP * frequency / self.carrier,
            phase=tuning.phase + phase,
            frequency=tuning.frequency + frequency,
        )
