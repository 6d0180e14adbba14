"""Paths at any delay, heard by several antennas and at several samples per symbol."""

import itertools

import numpy as np

from .. import checks
from ..conventions import Array, ArrayLike, kernels
from ..files.vectors import MAX_TAPS
from ..waveforms.pulses import raised_cosine, root_raised_cosine
from .base import Branches

#: A pulse is cut off this many symbols from its peak, where at a roll-off of 0.35 it is 45 dB down.
PULSE_SPAN = 4


class Paths:
    """Turns each path's gain into taps, and filters a stream with them.

    With whole `delays` and one sample per symbol, a path is one tap. Otherwise it is a pulse that
    peaks PULSE_SPAN symbols after its delay. At one sample per symbol that is a raised cosine, as
    behind a matched filter. At more it is the root-raised cosine that was sent, of unit energy over
    all samples, so that white noise of variance N0 on each sample gives the true Es/N0.
    """

    def __init__(self, delays: ArrayLike, branches: Branches, roll_off: float) -> None:
        delays = np.array([checks.number("a delay", d, 0, MAX_TAPS // 2) for d in delays])
        roll_off = checks.number("roll_off", roll_off, 0.05, 1)
        self._branches, rate = branches, branches.samples_per_symbol
        span = PULSE_SPAN if rate > 1 or (delays % 1).any() else 0
        lags = np.arange(int(delays.max()) + 2 * span + 1)
        times = lags + np.arange(rate)[:, None, None] / rate - delays[:, None] - span
        pulse = raised_cosine if rate == 1 else root_raised_cosine
        #: (samples per symbol, paths, taps)
        self._shapes = np.where(np.abs(times) <= span, pulse(times, roll_off) / np.sqrt(rate), 0)
        self._lines = [[kernels.StaticChannel(taps) for taps in row] for row in self._shapes]

    def taps(self, gains: Array) -> Array:
        """(antennas, paths, symbols) gains to (symbols, taps), or (symbols, branches, taps)."""
        taps = np.einsum("apt,spl->salt", gains, self._shapes.astype(np.complex64), optimize=True)
        taps = np.moveaxis(taps.reshape(-1, *taps.shape[2:]), -1, 0)
        return taps[:, 0] if self._branches.total == 1 else taps

    def apply(self, symbols: Array, gains: Array) -> Array:
        """The next symbols, which meet (antennas, paths, symbols) gains, to a channel's output."""
        rate, antennas = self._branches
        out = np.zeros((len(symbols), rate, antennas), np.complex128)
        for phase, lines in enumerate(self._lines):
            for path, line in enumerate(lines):
                # In double precision the products are exact, however NumPy vectorizes them.
                out[:, phase] += (gains[:, path] * line.apply(symbols).astype(complex)).T
        return self._branches.shaped(out.astype(np.complex64))

    def restart(self) -> None:
        for line in itertools.chain(*self._lines):
            line.restart()
