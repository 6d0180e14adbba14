"""Root-raised-cosine pulses for a stream of symbols."""

import numpy as np

from .. import checks
from ..conventions import Array, kernels
from .pulses import PULSE_SPAN, root_raised_cosine


class PulseShaper:
    """Each symbol becomes a pulse of `samples_per_symbol` samples per symbol that peaks PULSE_SPAN
    symbols later. No sample's magnitude can exceed `peak` while no symbol's exceeds `largest`."""

    def __init__(
        self, samples_per_symbol: int, roll_off: float, peak: float, largest: float
    ) -> None:
        rate = checks.integer("samples_per_symbol", samples_per_symbol, 2, 256)
        times = np.arange(-PULSE_SPAN, PULSE_SPAN) + np.arange(rate)[:, None] / rate
        phases = root_raised_cosine(times, checks.number("roll_off", roll_off, 0.05, 1))
        phases *= checks.number("peak", peak, 1e-6, 1) / (largest * np.abs(phases).sum(1).max())
        self._filters = [kernels.StaticChannel(taps) for taps in phases]

    def shape(self, symbols: Array) -> Array:
        """The samples for the next (count,) symbols."""
        return np.column_stack([each.apply(symbols) for each in self._filters]).ravel()

    def flush(self) -> Array:
        """The samples in which the last pulses die away. The next symbols start from silence."""
        return self.shape(np.zeros(2 * PULSE_SPAN, np.complex64))
