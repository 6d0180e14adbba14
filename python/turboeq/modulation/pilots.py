"""Known symbols among the data."""

import numpy as np

from .. import checks
from ..conventions import MAX_FRAME, Array, ArrayLike, kernels
from .constellation import Constellation

#: Up to this many pilots are picked from several draws. More have low sidelobes by chance. This and
#: the numbers below are part of the waveform: other values give other pilots.
_MOST_PICKED_PILOTS = 128
#: The pick is the one of this many random sequences with the least autocorrelation sidelobes.
_DRAWS = 256
#: Sidelobes count at lags below this many symbols, since only those within the channel's length
#: disturb its estimate.
_LAGS = 8
#: Points of unit energy are scaled by this before rounding, which keeps their shape while the
#: correlations stay exact.
_ROUNDING_SCALE = 64


class Pilots:
    """Where a frame's pilots are, and what they are.

    They stand in `fields` equal groups, spread evenly from the frame's start on. Their values come
    from the seed and repeat after `cycle` frames.
    """

    def __init__(
        self,
        constellation: Constellation,
        data: int,
        count: int,
        fields: int,
        cycle: int,
        seed: int,
    ) -> None:
        self.count = checks.integer("pilots", count, 0, MAX_FRAME - data)
        fields = checks.integer("pilot_fields", fields, 1, max(1, min(self.count, data)))
        self.cycle = checks.integer("pilot_cycle", cycle, 1, MAX_FRAME // (data + self.count))
        self.frame_length = data + self.count
        field = np.arange(self.count) * fields // max(self.count, 1)
        self.places: Array = np.arange(self.count) + field * data // fields
        self.data_places: Array = np.delete(np.arange(self.frame_length), self.places)
        width = self.count * constellation.bits_per_symbol
        self.bits: Array = _pilot_bits(constellation, self.count, self.cycle, seed).reshape(
            self.cycle, width
        )
        self.symbols: Array = constellation.map(self.bits).reshape(self.cycle, self.count)

    def insert(self, symbols: ArrayLike, first_frame: int = 0) -> Array:
        """Frames of data symbols, with the pilots put in: 1-D, frame after frame."""
        data = checks.frames("symbols", np.asarray(symbols), len(self.data_places))
        frames = np.empty((len(data), self.frame_length), np.complex64)
        frames[:, self.data_places] = data
        frames[:, self.places] = self.symbols[(first_frame + np.arange(len(data))) % self.cycle]
        return frames.ravel()

    def remove(self, samples: ArrayLike) -> Array:
        frames = checks.frames("samples", np.asarray(samples), self.frame_length)
        return frames[:, self.data_places].ravel()


def _pilot_bits(constellation: Constellation, count: int, cycle: int, seed: int) -> Array:
    """Random bits. A short field that never changes is the best of many draws instead: a poor
    one would leave some channels unobservable in every frame."""
    width = count * constellation.bits_per_symbol
    if cycle > 1 or not 1 < count <= _MOST_PICKED_PILOTS:
        return kernels.random_bits(cycle * width, seed)
    draws = kernels.random_bits(_DRAWS * width, seed).reshape(_DRAWS, width)
    # In whole numbers, so that every platform picks the same draw.
    points = np.round(
        constellation.map(draws).astype(complex) * _ROUNDING_SCALE / np.sqrt(constellation.energy)
    )
    points = points.reshape(_DRAWS, count)
    lags = np.array(
        [(points[:, d:] * points[:, : count - d].conj()).sum(1) for d in range(min(count, _LAGS))]
    )
    power = lags.real**2 + lags.imag**2
    return draws[np.argmin(power[1:].sum(0) / np.maximum(power[0], 1))]
