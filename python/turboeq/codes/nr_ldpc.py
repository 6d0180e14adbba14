"""The LDPC codes of 5G NR (3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2.1)."""

from functools import cache
from pathlib import Path

import numpy as np

from .. import checks
from ..conventions import MAX_FRAME, Array
from ..registry import part
from .base import KernelCode
from .ldpc import ldpc_kernel

#: Each lifting size, and which set it is in.
LIFTING_SETS = {
    base << doubling: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doubling in range(8)
    if base << doubling <= 384
}
_INFORMATION_COLUMNS = {1: 22, 2: 10}
_COLUMNS = {1: 68, 2: 52}
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


@cache
def _table() -> Array:
    return np.loadtxt(Path(__file__).with_name("nr_base_graphs.txt"), np.int32)


def circulants(base_graph: int, z: int) -> Array:
    """The (row, column, shift) of each circulant."""
    rows = _table()[_table()[:, 0] == base_graph]
    return np.column_stack([rows[:, 1], rows[:, 2], rows[:, 3 + LIFTING_SETS[z]] % z])


@part("code", "nr_ldpc")
class NrLdpcCode(KernelCode):
    """One 5G NR code block with rate matching, but without CRC or bit interleaver.

    Args:
        k: Information bits per frame: up to 8,448, or 3,840 with base graph 2.
        n: Coded bits per frame after rate matching, more than k.
        base_graph: 1 or 2, or None to choose by the standard's rule.
        redundancy_version: 0 to 3. It sets where in the circular buffer the sent bits start.
        algorithm: "sum_product", or its faster approximation "min_sum".
        iterations: The most decoder iterations per frame.
        early_stop: Whether to stop as soon as all parity checks hold.

    >>> code = NrLdpcCode(100, 200)
    >>> code.base_graph, code.lifting_size
    (2, 18)
    """

    def __init__(
        self,
        k: int,
        n: int,
        *,
        base_graph: int | None = None,
        redundancy_version: int = 0,
        algorithm: str = "sum_product",
        iterations: int = 20,
        early_stop: bool = True,
    ) -> None:
        k = checks.integer("k", k, 1, 8448)
        n = checks.integer("n", n, k + 1, MAX_FRAME)
        if base_graph is None:
            base_graph = (
                2
                if k <= 292 or (k <= 3824 and k / n <= 0.67) or (k <= 3840 and k / n <= 0.25)
                else 1
            )
        graph = self.base_graph = checks.integer("base_graph", base_graph, 1, 2)
        if graph == 2 and k > 3840:
            raise ValueError(f"base graph 2 carries at most 3840 bits, not k = {k}")
        used = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        z = self.lifting_size = min(size for size in LIFTING_SETS if used * size >= k)

        version = checks.integer("redundancy_version", redundancy_version, 0, 3)
        ring = np.roll(np.arange(2 * z, _COLUMNS[graph] * z), -_VERSION_STARTS[graph][version] * z)
        filler = (ring >= k) & (ring < _INFORMATION_COLUMNS[graph] * z)
        sent = np.resize(ring[~filler], n)
        entries = circulants(graph, z)
        super().__init__(
            ldpc_kernel, entries, z, _COLUMNS[graph], algorithm, iterations, early_stop, k, sent
        )
