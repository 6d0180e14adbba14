"""Permutations of a frame."""

from pathlib import Path

import numpy as np

from .. import checks
from ..conventions import MAX_FRAME, Array, ArrayLike, Shown, kernels
from ..files.code_tables import read_permutation
from ..files.text import PathLike
from ..registry import part

#: The default spread, as a share of the limit sqrt(length / 2) and at most. A permutation gets
#: harder to find near the limit, and slower as the spread grows. Both are part of the waveform.
_SPREAD_SHARE, _MOST_DEFAULT_SPREAD = 0.8, 32


class Interleaver(Shown):
    """A permutation of each frame: output item i is input item table[i].

    Args:
        table: A 1-D array that holds each of 0 to length - 1 once, for frames of that length.

    >>> Interleaver.block(2, 3).interleave([0, 1, 2, 3, 4, 5])
    array([0, 3, 1, 4, 2, 5])
    """

    def __init__(self, table: ArrayLike) -> None:
        table = np.asarray(table)
        self.length = checks.integer("an interleaver's length", table.size, 1, MAX_FRAME)
        if table.ndim != 1 or not np.array_equal(np.sort(table), np.arange(table.size)):
            raise ValueError(
                f"table must hold each of 0 to {table.size - 1} once, unlike {table!s:.60}"
            )
        self.table: Array = table.astype(np.int32)
        self.inverse: Array = np.empty_like(self.table)
        self.inverse[self.table] = np.arange(self.length)

    @classmethod
    def random(cls, length: int, seed: int = 0) -> "Interleaver":
        """Makes a random interleaver.

        Args:
            length: Items per frame.
            seed: Chooses the permutation, which is the same on every platform and in every release.
        """
        return cls.s_random(length, 1, seed)

    @classmethod
    def s_random(cls, length: int, spread: int | None = None, seed: int = 0) -> "Interleaver":
        """Makes a random interleaver that spreads neighbouring items apart.

        Args:
            length: Items per frame.
            spread: Items fewer than this many places apart end up at least that far apart. The
                limit is sqrt(length / 2), and the default is 0.8 of that, but at most 32.
            seed: Chooses the permutation, which is the same on every platform and in every release.
        """
        length = checks.integer("length", length, 1, MAX_FRAME)
        most = max(1, int(np.sqrt(length / 2)))
        if spread is None:
            spread = min(max(1, int(_SPREAD_SHARE * most)), _MOST_DEFAULT_SPREAD)
        spread = checks.integer("spread", spread, 1, most)
        return cls(kernels.permutation(length, spread, checks.seed(seed)))

    @classmethod
    def block(cls, rows: int, columns: int) -> "Interleaver":
        """Makes an interleaver that writes a matrix by rows and reads it by columns.

        Args:
            rows: The number of rows. A frame has rows x columns items.
            columns: The number of columns.
        """
        rows = checks.integer("rows", rows, 1, MAX_FRAME)
        columns = checks.integer("columns", columns, 1, MAX_FRAME // rows)
        return cls(np.arange(rows * columns).reshape(rows, columns).T.ravel())

    @classmethod
    def from_file(cls, path: PathLike) -> "Interleaver":
        """Reads an interleaver's table from a file.

        Args:
            path: A gr-trellis interleaver file, or a plain list of the table's numbers.
        """
        return cls(read_permutation(path))

    def interleave(self, items: ArrayLike) -> Array:
        """Permutes each frame. The result has the shape and type of `items`.

        Args:
            items: (frames, length) items of any type, or whole frames in a 1-D array.
        """
        return self._permute(items, self.table)

    def deinterleave(self, items: ArrayLike) -> Array:
        """Undoes interleave(). The result has the shape and type of `items`.

        Args:
            items: (frames, length) items of any type, or whole frames in a 1-D array.
        """
        return self._permute(items, self.inverse)

    def _permute(self, items: ArrayLike, table: Array) -> Array:
        items = np.asarray(items)
        return checks.frames("items", items, self.length).take(table, 1).reshape(items.shape)


def interleaver_for(interleaver: Interleaver | str, length: int, seed: int) -> Interleaver:
    """An interleaver of this length, given as itself or as 'random', 's_random' or 'none'."""
    if not isinstance(interleaver, Interleaver):
        name = checks.choice("interleaver", interleaver, ("random", "s_random", "none"))
        if name == "none":
            return Interleaver(np.arange(length))
        return Interleaver.s_random(length, 1 if name == "random" else None, seed)
    if interleaver.length != length:
        raise ValueError(f"the interleaver has length {interleaver.length}, not {length}")
    return interleaver


part("interleaver", "random")(Interleaver.random)
part("interleaver", "s_random")(Interleaver.s_random)
part("interleaver", "block")(Interleaver.block)
part("interleaver", "table")(Interleaver)


@part("interleaver", "file")
def _from_file(path: Path) -> Interleaver:
    return Interleaver.from_file(path)
