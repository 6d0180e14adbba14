"""Several coherent streams, or a mirrored one, read as one signal."""

from dataclasses import dataclass, replace

import numpy as np

from ..conventions import Array
from .front_end import FrontEnd
from .tuning import Tuning


class MirroredFront(FrontEnd):
    """Another front end's stream with its spectrum mirrored, which undoes a swap of I and Q.

    It is only for reading, and holds no samples of its own.
    """

    def __init__(self, front: FrontEnd) -> None:
        self._front = front
        self.rate, self.roll_off, self.reach = front.rate, front.roll_off, front.reach

    def read(
        self, tuning: Tuning, first: int, count: int, per_symbol: int = 1, wide: bool = False
    ) -> Array:
        mirrored = Tuning(
            tuning.start,
            tuning.step,
            -tuning.frequency,
            -tuning.drift,
            -tuning.phase,
            tuning.offset.conjugate(),
        )
        return self._front.read(mirrored, first, count, per_symbol, wide).conj()


@dataclass(frozen=True)
class Antennas:
    """Front ends that share a clock and a carrier, each with its own DC offset and gain."""

    fronts: tuple[FrontEnd, ...]
    offsets: tuple[complex, ...]
    gains: tuple[float, ...]

    @staticmethod
    def of(fronts: list[FrontEnd], mirrored: bool = False) -> "Antennas":
        views = tuple(MirroredFront(front) if mirrored else front for front in fronts)
        return Antennas(views, (0j,) * len(views), (1.0,) * len(views))

    def read(self, tuning: Tuning, first: int, count: int, per_symbol: int = 1) -> Array:
        """(antennas, count * per_symbol) samples of the matched filter's output."""
        rows = np.empty((len(self.fronts), count * per_symbol), np.complex64)
        for row, front, offset, gain in zip(
            rows, self.fronts, self.offsets, self.gains, strict=True
        ):
            heard = front.read(replace(tuning, offset=offset), first, count, per_symbol)
            np.multiply(heard, np.float32(gain), out=row)
        return rows

    def scaled(self, gains: Array) -> "Antennas":
        return replace(self, gains=tuple((gains * self.gains).tolist()))
