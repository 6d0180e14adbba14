"""Front ends behind interference cleaners, without the cleaners' delay."""

import math

import numpy as np

from ..conventions import Array
from .front_end import FrontEnd
from .interference import InterferenceCleaner


class CleanedStreams:
    """One front end for each antenna, which holds every sample pushed.

    The newest 2,048 symbols are cleaned as well as is possible so far, and replaced as more come.
    """

    def __init__(self, samples_per_symbol: float, roll_off: float, antennas: int) -> None:
        self.fronts = [FrontEnd(samples_per_symbol, roll_off) for _ in range(antennas)]
        self._cleaners = [InterferenceCleaner(samples_per_symbol) for _ in range(antennas)]
        self.restart()

    def restart(self) -> None:
        """Forgets the stream."""
        for front, cleaner in zip(self.fronts, self._cleaners, strict=True):
            front.restart()
            cleaner.restart()
        #: The samples before this one will not change again.
        self._finished = 0

    def push(self, pieces: list[Array], needed: float, margin: float, last: bool) -> int | None:
        """Appends (samples, antennas) pieces, which are the `last` or not.

        It keeps `margin` samples before sample `needed`, and before any that may yet change. If it
        has found the first tone, it returns the sample from which that has changed what was held.
        """
        before, had_tones = self._finished, self._has_tones()
        keep_from = min(needed, before) - margin
        for antenna, (front, cleaner) in enumerate(zip(self.fronts, self._cleaners, strict=True)):
            front.end = before
            if pieces:
                columns = [piece[:, antenna] for piece in pieces]
                samples = np.concatenate(columns) if columns[1:] else columns[0]
                front.push(cleaner.push(np.ascontiguousarray(samples)), keep_from)
            if last:
                front.push(cleaner.flush(), keep_from)
            self._finished = front.end
            front.push(cleaner.peek(), keep_from)
        return before if self._has_tones() and not had_tones else None

    @property
    def sure_until(self) -> float:
        """The sample from which what is held may be far off, since a tone may be changing."""
        return self._finished if self._has_tones() else math.inf

    def _has_tones(self) -> bool:
        return any(cleaner.tones for cleaner in self._cleaners)
