"""Cuts a stream into frames, each with the samples around it."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..conventions import Array


class Windows:
    """Holds no more of the stream than the frames still to come need."""

    def __init__(
        self, length: int, history: int, lookahead: int, dtype: type = np.complex64
    ) -> None:
        self.length, self.history, self.lookahead = length, history, lookahead
        self._items: Array = np.empty(0, dtype)
        self._first = 0  # the stream position of _items[0]
        self._next_start = self._next_index = 0
        self._waiting: deque[tuple[int, int, int]] = deque()  # start, end, index

    def push(self, items: Array) -> None:
        keep_from = (self._waiting[0][0] if self._waiting else self._next_start) - self.history
        drop = min(max(keep_from - self._first, 0), len(self._items))
        self._items = np.concatenate([self._items[drop:], items])
        self._first += drop
        while self._next_start + self.length <= self._first + len(self._items):
            self._close(self._next_start + self.length)

    def cut(self) -> None:
        """Makes the items since the last whole frame, if any, a short frame."""
        if (end := self._first + len(self._items)) > self._next_start:
            self._close(end)

    def _close(self, end: int) -> None:
        self._waiting.append((self._next_start, end, self._next_index))
        self._next_start, self._next_index = end, self._next_index + 1

    def skip(self, items: Array, frames: int) -> None:
        """Takes items that belong to no frame but may neighbour one, and counts frames as lost."""
        self._next_start = self._first + len(self._items) + len(items)
        self._next_index += frames
        self.push(items)

    def ready(self, ended: bool = False) -> Iterator[tuple[Array, int, int, int]]:
        """Yields each complete window, its stream position, where its frame starts in it, and the
        frame's index. If the stream has `ended`, a short look-ahead will do."""
        end = self._first + len(self._items)
        while self._waiting and (ended or self._waiting[0][1] + self.lookahead <= end):
            start, stop, index = self._waiting.popleft()
            first = max(start - self.history, self._first)
            last = stop + self.lookahead
            yield self._items[first - self._first : last - self._first], first, start - first, index
