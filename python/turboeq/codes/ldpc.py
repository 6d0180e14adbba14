"""LDPC codes from a parity-check matrix."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .. import checks
from ..conventions import Array, ArrayLike, kernels
from ..files.code_tables import read_alist
from ..files.text import PathLike, blaming
from ..registry import part
from .base import KernelCode


def ldpc_kernel(
    entries: Array,
    z: int,
    columns: int,
    algorithm: str,
    iterations: int,
    early_stop: bool,
    k: int | None = None,
    sent: Array | None = None,
) -> kernels.Code:
    """`entries` are the (row, column, shift) of each z x z circulant."""
    min_sum = checks.choice("algorithm", algorithm, ("sum_product", "min_sum")) == "min_sum"
    iterations = checks.integer("iterations", iterations, 1, 10_000)
    return kernels.ldpc_code(z, columns, entries, k, sent, min_sum, iterations, bool(early_stop))


class LdpcCode(KernelCode):
    """The code of a parity-check matrix, with a layered decoder.

    k is n minus the matrix's rank. The information bits take the first columns that are free to
    choose.

    Args:
        matrix: The (checks, n) matrix of zeros and ones, dense or SciPy sparse.
        algorithm: "sum_product", or its faster approximation "min_sum".
        iterations: The most decoder iterations per frame.
        early_stop: Whether to stop as soon as all parity checks hold.

    >>> LdpcCode([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]]).encode([1, 0, 1])
    array([1, 0, 1, 1, 1], dtype=uint8)
    """

    def __init__(
        self,
        matrix: ArrayLike,
        *,
        algorithm: str = "sum_product",
        iterations: int = 20,
        early_stop: bool = True,
    ) -> None:
        ones = scipy.sparse.coo_matrix(matrix)
        ones.sum_duplicates()
        ones.eliminate_zeros()
        checks.bits("matrix", ones.data)
        entries = np.column_stack([ones.row, ones.col, np.zeros_like(ones.row)])
        super().__init__(ldpc_kernel, entries, 1, ones.shape[1], algorithm, iterations, early_stop)

    @staticmethod
    def from_alist(path: PathLike, **options: Any) -> "LdpcCode":
        """Reads the parity-check matrix from a file.

        Args:
            path: A file in the alist format.
            **options: The constructor's `algorithm`, `iterations` and `early_stop`.
        """
        columns, ones = read_alist(path)
        shape = ones[:, 0].max(initial=0) + 1, columns
        with blaming(path):
            return LdpcCode(scipy.sparse.coo_matrix((np.ones(len(ones)), ones.T), shape), **options)


@part("code", "alist")
def _from_alist(
    path: Path, algorithm: str = "sum_product", iterations: int = 20, early_stop: bool = True
) -> LdpcCode:
    return LdpcCode.from_alist(
        path, algorithm=algorithm, iterations=iterations, early_stop=early_stop
    )
