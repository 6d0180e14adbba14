"""Permutations of a frame."""

from pathlib import Path

import numpy as np

from .. import checks
from ..conventions import MAX_FRAME, Array, ArrayLike, Shown, kernels
from ..files.code_tables import read_permutation
from ..files.text import PathLike
from ..registry import part


class Interleaver(Shown):
    """Output item i of each frame is input item table[i].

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
        """The same for a given seed on every platform and in every release."""
        return cls.s_random(length, 1, seed)

    @classmethod
    def s_random(cls, length: int, spread: int | None = None, seed: int = 0) -> "Interleaver":
        """Random, but items fewer than `spread` apart end up at least that far apart."""
        length = checks.integer("length", length, 1, MAX_FRAME)
        most = max(1, int(np.sqrt(length / 2)))
        if spread is None:
            spread = min(max(1, int(0.8 * most)), 32)
        spread = checks.integer("spread", spread, 1, most)
        return cls(kernels.permutation(length, spread, checks.seed(seed)))

    @classmethod
    def block(cls, rows: int, columns: int) -> "Interleaver":
        """Written by rows, read by columns."""
        rows = checks.integer("rows", rows, 1, MAX_FRAME)
        columns = checks.integer("columns", columns, 1, MAX_FRAME // rows)
        return cls(np.arange(rows * columns).reshape(rows, columns).T.ravel())

    @classmethod
    def from_file(cls, path: PathLike) -> "Interleaver":
        """From a gr-trellis interleaver file or a bare list."""
        return cls(read_permutation(path))

    def interleave(self, items: ArrayLike) -> Array:
        return self._permute(items, self.table)

    def deinterleave(self, items: ArrayLike) -> Array:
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
